; Installs for one user, with no administrator. windows.py gives the values in ${}.

Target amd64-unicode
RequestExecutionLevel user
ManifestDPIAware true
ManifestSupportedOS Win10
Name "rtsep"
BrandingText "rtsep ${VERSION}"
OutFile "${INSTALLER}"
InstallDir "$LOCALAPPDATA\Programs\rtsep"
!define UNINSTALL_KEY "Software\Microsoft\Windows\CurrentVersion\Uninstall\rtsep"
InstallDirRegKey HKCU "${UNINSTALL_KEY}" "InstallLocation"
ShowInstDetails show

VIProductVersion "${NUMBERS}"
VIAddVersionKey ProductName "rtsep"
VIAddVersionKey FileDescription "rtsep installer"
VIAddVersionKey FileVersion "${VERSION}"
VIAddVersionKey LegalCopyright "MIT licence, with networks under CC BY-NC-SA 4.0"

!include MUI2.nsh
!include LogicLib.nsh
!include WinVer.nsh
!include suffixes.nsh

!define PROGRAM "$INSTDIR\program"
!define APP "${PROGRAM}\rtsep.exe"
!define CLASSES "Software\Classes"
!define VST3 "$LOCALAPPDATA\Programs\Common\VST3"
!define LV2 "$APPDATA\LV2"
!define OWN_FILES "$LOCALAPPDATA\rtsep\rtsep"

!define MUI_ICON rtsep.ico
!define MUI_UNICON rtsep.ico
!define MUI_LICENSEPAGE_TEXT_TOP "rtsep is free. These are its terms."
!insertmacro MUI_PAGE_LICENSE program/LICENSE.txt
!define MUI_COMPONENTSPAGE_NODESC
!insertmacro MUI_PAGE_COMPONENTS
!insertmacro MUI_PAGE_DIRECTORY
!insertmacro MUI_PAGE_INSTFILES
!define MUI_FINISHPAGE_RUN "${APP}"
!insertmacro MUI_PAGE_FINISH
!define MUI_UNCONFIRMPAGE_TEXT_TOP "This removes rtsep, its plugins and what it has downloaded. \
  Your songs, remixes, recordings and presets stay."
!insertmacro MUI_UNPAGE_CONFIRM
!insertmacro MUI_UNPAGE_INSTFILES
!insertmacro MUI_LANGUAGE English

!macro Refuse TEXT
  MessageBox MB_OK|MB_ICONSTOP "${TEXT}" /SD IDOK
  SetErrorLevel 2
  Quit
!macroend

; Windows lets nobody write to a library while a program has it loaded.
!macro WaitUntilUnused FILE USER
  ${DoWhile} ${FileExists} "${FILE}"
    ClearErrors
    FileOpen $0 "${FILE}" a
    ${IfNot} ${Errors}
      FileClose $0
      ${Break}
    ${EndIf}
    ${If} ${Cmd} 'MessageBox MB_RETRYCANCEL|MB_ICONEXCLAMATION \
      "Close ${USER}, and then press Retry." /SD IDCANCEL IDCANCEL'
      SetErrorLevel 2
      Quit
    ${EndIf}
  ${Loop}
!macroend

!macro WaitForHosts
  !define /redef HOST "any program that uses the rtsep plugins"
  !insertmacro WaitUntilUnused "${VST3}\rtsep-stems.vst3\Contents\x86_64-win\rtsep-stems.vst3" "${HOST}"
  !insertmacro WaitUntilUnused "${VST3}\rtsep-position.vst3\Contents\x86_64-win\rtsep-position.vst3" "${HOST}"
  !insertmacro WaitUntilUnused "${LV2}\rtsep.lv2\stems.dll" "${HOST}"
  !insertmacro WaitUntilUnused "${LV2}\rtsep.lv2\position.dll" "${HOST}"
!macroend

!macro RemovePlugins
  RMDir /r "${VST3}\rtsep-stems.vst3"
  RMDir /r "${VST3}\rtsep-position.vst3"
  RMDir /r "${LV2}\rtsep.lv2"
!macroend

!macro AddKind KIND TITLE
  WriteRegStr HKCU "${CLASSES}\${KIND}" "" "${TITLE}"
  WriteRegStr HKCU "${CLASSES}\${KIND}\DefaultIcon" "" '"${APP}",0'
  WriteRegStr HKCU "${CLASSES}\${KIND}\shell\open\command" "" '"${APP}" "%1"'
!macroend

!macro OfferToOpen SUFFIX
  WriteRegStr HKCU "${CLASSES}\${SUFFIX}\OpenWithProgids" "rtsep.song" ""
  WriteRegStr HKCU "${CLASSES}\Applications\rtsep.exe\SupportedTypes" "${SUFFIX}" ""
!macroend

; Older versions of NSIS take a key for empty while it has values, which are other programs'.
!macro DeleteKeyIfEmpty KEY
  ClearErrors
  EnumRegValue $0 HKCU "${KEY}" 0
  ${If} ${Errors}
    DeleteRegKey /ifempty HKCU "${KEY}"
  ${EndIf}
!macroend

!macro WithdrawOffer SUFFIX
  DeleteRegValue HKCU "${CLASSES}\${SUFFIX}\OpenWithProgids" "rtsep.song"
  !insertmacro DeleteKeyIfEmpty "${CLASSES}\${SUFFIX}\OpenWithProgids"
  !insertmacro DeleteKeyIfEmpty "${CLASSES}\${SUFFIX}"
!macroend

!macro TellExplorer
  System::Call "shell32::SHChangeNotify(i 0x08000000, i 0, p 0, p 0)"  ; SHCNE_ASSOCCHANGED
!macroend

; The bar is full once the files are copied, and would look stuck while rtsep compiles.
!macro KeepBarMoving ON
  FindWindow $1 "#32770" "" $HWNDPARENT
  GetDlgItem $1 $1 1004
  System::Call "user32::GetWindowLong(p r1, i -16) i .r2"  ; GWL_STYLE
  IntOp $2 $2 ^ 8  ; PBS_MARQUEE
  System::Call "user32::SetWindowLong(p r1, i -16, i r2)"
  SendMessage $1 0x40A ${ON} 30  ; PBM_SETMARQUEE
!macroend

Function .onInit
  ${IfNot} ${AtLeastWin10}
    !insertmacro Refuse "rtsep needs Windows 10 or later."
  ${EndIf}
FunctionEnd

Section "rtsep"
  SectionIn RO
  ${If} ${FileExists} "${PROGRAM}\*.*"
  ${AndIfNot} ${FileExists} "${PROGRAM}\installation.json"
    !insertmacro Refuse "${PROGRAM} belongs to something else. Choose another folder."
  ${EndIf}
  !insertmacro WaitUntilUnused "${PROGRAM}\vcruntime140.dll" "rtsep"
  DetailPrint "Copying rtsep"
  SetDetailsPrint textonly
  RMDir /r "${PROGRAM}"
  SetOutPath "${PROGRAM}"
  File program/installation.json  ; First, so that an install which is cut short can be repeated.
  File /r /x installation.json program/*
  WriteUninstaller "$INSTDIR\Uninstall.exe"
  SetOutPath "$INSTDIR"  ; The shortcuts start there.
  CreateShortcut "$SMPROGRAMS\rtsep.lnk" "${APP}"

  !insertmacro AddKind "rtsep.song" "Song"
  !insertmacro AddKind "rtsep.remix" "rtsep remix"
  WriteRegStr HKCU "${CLASSES}\.rtsep" "" "rtsep.remix"
  WriteRegStr HKCU "${CLASSES}\Applications\rtsep.exe\shell\open\command" "" '"${APP}" "%1"'
  !insertmacro ForEachSuffix OfferToOpen
  !insertmacro TellExplorer

  WriteRegStr HKCU "${UNINSTALL_KEY}" DisplayName "rtsep"
  WriteRegStr HKCU "${UNINSTALL_KEY}" DisplayVersion "${VERSION}"
  WriteRegStr HKCU "${UNINSTALL_KEY}" DisplayIcon "${APP}"
  WriteRegStr HKCU "${UNINSTALL_KEY}" InstallLocation "$INSTDIR"
  WriteRegStr HKCU "${UNINSTALL_KEY}" UninstallString '"$INSTDIR\Uninstall.exe"'
  WriteRegStr HKCU "${UNINSTALL_KEY}" QuietUninstallString '"$INSTDIR\Uninstall.exe" /S'
  WriteRegDWORD HKCU "${UNINSTALL_KEY}" EstimatedSize ${KILOBYTES}
  WriteRegDWORD HKCU "${UNINSTALL_KEY}" NoModify 1
  WriteRegDWORD HKCU "${UNINSTALL_KEY}" NoRepair 1
SectionEnd

Section "An icon on the desktop"
  CreateShortcut "$DESKTOP\rtsep.lnk" "${APP}"
SectionEnd

Section "VST3 and LV2 plugins, for a DAW"
  !insertmacro WaitForHosts
  !insertmacro RemovePlugins
  SetOutPath "${VST3}\rtsep-stems.vst3"
  File /r plugins/rtsep-stems.vst3/*
  SetOutPath "${VST3}\rtsep-position.vst3"
  File /r plugins/rtsep-position.vst3/*
  SetOutPath "${LV2}\rtsep.lv2"
  File /r plugins/rtsep.lv2/*
  WriteRegDWORD HKCU "${UNINSTALL_KEY}" HasPlugins 1
SectionEnd

Section "-Compile"
  SetOutPath "$INSTDIR"
  SetDetailsPrint both
  DetailPrint "Compiling rtsep for this computer. That takes a few minutes, and only this once."
  !insertmacro KeepBarMoving 1
  nsExec::ExecToLog '"${PROGRAM}\rtsep.com" compile'
  Pop $0
  !insertmacro KeepBarMoving 0
  ${If} $0 != 0
    DetailPrint "rtsep will compile the rest when you first open it."
  ${EndIf}
SectionEnd

Section "Uninstall"
  !insertmacro WaitUntilUnused "${PROGRAM}\vcruntime140.dll" "rtsep"
  SetDetailsPrint textonly
  ReadRegDWORD $1 HKCU "${UNINSTALL_KEY}" HasPlugins
  ${If} $1 == 1
    !insertmacro WaitForHosts
    !insertmacro RemovePlugins
    RMDir "${VST3}"
    RMDir "$LOCALAPPDATA\Programs\Common"
    RMDir "${LV2}"
  ${EndIf}
  ${If} ${FileExists} "${PROGRAM}\installation.json"
    RMDir /r "${PROGRAM}"
  ${EndIf}
  ; The prefix reaches the files of the extras, whose names are longer than 260 characters.
  RMDir /r "\\?\${OWN_FILES}\Cache"
  RMDir /r "${OWN_FILES}\Cache"
  RMDir "${OWN_FILES}"
  RMDir "$LOCALAPPDATA\rtsep"
  Delete "$SMPROGRAMS\rtsep.lnk"
  Delete "$DESKTOP\rtsep.lnk"

  !insertmacro ForEachSuffix WithdrawOffer
  DeleteRegKey HKCU "${CLASSES}\.rtsep"
  DeleteRegKey HKCU "${CLASSES}\rtsep.song"
  DeleteRegKey HKCU "${CLASSES}\rtsep.remix"
  DeleteRegKey HKCU "${CLASSES}\Applications\rtsep.exe"
  DeleteRegKey HKCU "${UNINSTALL_KEY}"
  !insertmacro TellExplorer
  Delete "$INSTDIR\Uninstall.exe"
  SetOutPath "$TEMP"
  RMDir "$INSTDIR"
SectionEnd
