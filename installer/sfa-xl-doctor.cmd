@echo off
rem The Start menu's doctor, run from the folder that holds sfa-xl.exe.
title sfa-xl doctor
.\sfa-xl.exe --version >nul 2>&1
if %errorlevel% equ 0 (
    .\sfa-xl.exe doctor
) else (
    echo sfa-xl cannot start. Its files are damaged, or security software stops it.
    echo Close Excel and LibreOffice, and run sfa-xl-setup.exe again.
)
pause
