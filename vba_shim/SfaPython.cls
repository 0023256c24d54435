' Starts Python, and reaches it. The build fills in each name in double braces.
'
' This is a class because a formula or a button in any workbook can call, by name, whatever a
' standard module of an add-in holds. Nothing here reads a workbook or a configuration file.
Option Explicit

{{xlwings_declarations}}

#If Mac Then
#Else
Private Declare PtrSafe Function LoadLibraryW Lib "kernel32" (ByVal path As LongPtr) As LongPtr
Private Declare PtrSafe Function SetCurrentDirectoryW Lib "kernel32" (ByVal path As LongPtr) As Long
Private Declare PtrSafe Function GetCurrentDirectoryW Lib "kernel32" (ByVal size As Long, ByVal buffer As LongPtr) As Long
#End If

#If Mac Then

Public Sub RunOnMac(ByVal code As String)
    Dim interpreter As String
    interpreter = {{shell_command}}
    ' "false" keeps every workbook's folder off Python's path.
    ExecuteMac code, interpreter, "false"
End Sub

' xlwings' version would take the quoted command for an old-style Mac path.
Private Function ToPosixPath(ByVal path As String) As String
    ToPosixPath = path
End Function

Private Sub ShowError(ByVal logFile As String)
    MsgBox ReadFile(logFile) & "Install sfa-xl again, or run 'sfa-xl doctor' in a terminal.", vbCritical, "sfa-xl"
End Sub

{{xlwings_mac}}

#Else

' xlwings' server, started if it is not running. Its DLL passes the command line through the
' system's code page, so Python is named from its own folder, whose letters then do not matter.
' That also keeps a workbook's folder out of the search for programs and libraries.
Public Function Server() As Object
    Dim folder As String, before As String, problem As String
    folder = {{python_folder}}
    before = CurrentFolder()
    If SetCurrentDirectoryW(StrPtr(folder)) = 0 Then Err.Raise 1000, "sfa-xl", "Python is no longer in " & folder & "."

    On Error GoTo failed
    Set Server = XLPy()
    SetCurrentDirectoryW StrPtr(before)
    Exit Function
failed:
    problem = Err.Description
    SetCurrentDirectoryW StrPtr(before)
    Err.Raise 1000, "sfa-xl", problem
End Function

Private Function CurrentFolder() As String
    Dim buffer As String, length As Long
    buffer = Space$(32767)
    length = GetCurrentDirectoryW(Len(buffer), StrPtr(buffer))
    CurrentFolder = Left$(buffer, length)
End Function

' xlwings' XLPy calls the next two.
Private Function XLPyCommand() As String
    XLPyCommand = {{server_command}}
End Function

Private Sub XLPyLoadDLL()
    Dim path As String
    path = {{dll_folder}}
    path = path & "\" & XLPyDLLName
    If LoadLibraryW(StrPtr(path)) = 0 Then Err.Raise 1000, "sfa-xl", "Could not load " & path & "."
End Sub

{{xlwings_windows}}

#End If
