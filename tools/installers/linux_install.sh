#!/bin/sh
# Runs in the unpacked installer. It moves the program into place before it starts any of it, since
# a temporary folder may forbid running programs.
set -eu

refuse() { echo "$1" >&2; exit 2; }

folder=$HOME/.local/opt/rtsep
plugins=--plugins
while [ $# -gt 0 ]; do
  case $1 in
    --folder) [ $# -gt 1 ] || refuse "Give --folder a folder."; folder=$2; shift ;;
    --no-plugins) plugins= ;;
    *) refuse "The installer takes --folder FOLDER and --no-plugins, and not $1." ;;
  esac
  shift
done
case $folder in /*) ;; *) folder=${USER_PWD:-$PWD}/$folder ;; esac
program=$folder/program

[ "$(uname -m)" = x86_64 ] || refuse "This installer is for x86-64 processors."
glibc=$(getconf GNU_LIBC_VERSION 2>/dev/null || echo "none 0.0")
[ "$(echo "$glibc" | cut -d. -f2)" -ge 34 ] ||
  refuse "rtsep needs glibc 2.34 or later, as Ubuntu 22.04, Debian 12 and Fedora 35 have."
if [ -e "$program" ] && [ ! -f "$program/installation.json" ]; then
  refuse "$program belongs to something else. Choose another place with: -- --folder FOLDER"
fi

head -n 3 program/LICENSE.txt | fold -s
echo
echo "Installing rtsep in $folder"
mkdir -p "$folder"
swap=$(mktemp -d "$folder/.installing.XXXXXX")
trap 'rm -rf "$swap"' EXIT
mv program "$swap/new"
[ ! -e "$program" ] || mv "$program" "$swap/old"
mv "$swap/new" "$program"
rm -rf "$swap"

cat >"$folder/uninstall" <<'END'
#!/bin/sh
program=$(dirname "$(readlink -f "$0")")/program
exec "$program/bin/python" -I "$program/linux_desktop.py" uninstall
END
chmod +x "$folder/uninstall"
"$program/bin/python" -I "$program/linux_desktop.py" install $plugins
echo "Compiling takes a few minutes, and happens only this once."
"$program/bin/rtsep" compile || echo "rtsep will compile the rest when you first open it."
echo "rtsep is in your desktop's menu. To remove it, run $folder/uninstall"
