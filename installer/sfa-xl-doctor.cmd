@echo off
rem The Start menu's doctor, run from the folder that holds sfa-xl.exe.
title sfa-xl doctor
set damaged=
.\sfa-xl.exe --version >nul 2>&1 || set damaged=yes
if defined damaged echo sfa-xl cannot start. Its files are damaged, or security software stops it.
if defined damaged echo Close Excel and LibreOffice, and run sfa-xl-setup.exe again.
if not defined damaged .\sfa-xl.exe doctor
pause
