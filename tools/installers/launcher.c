// Runs rtsep inside this process, so that the system knows it by rtsep's name and icon, and not by
// Python's: in "Open with", the volume mixer, the Dock, and the question about the microphone.
// INTERPRETER is the path from this file to the Python that runs rtsep's child processes.

#include <Python.h>

static int run(PyConfig *config) {
    PyConfig_SetString(config, &config->run_module, L"rtsep");
    PyStatus status = Py_InitializeFromConfig(config);
    if (PyStatus_Exception(status)) Py_ExitStatusException(status);
    return Py_RunMain();
}

static void begin(PyConfig *config) {
    PyConfig_InitPythonConfig(config);
    config->isolated = 1;  // Another Python's settings must not reach this one.
    config->parse_argv = 0;
}

#ifdef _WIN32
#include <windows.h>

int wmain(int count, wchar_t **words) {
    static wchar_t path[32768 + sizeof INTERPRETER];
    if (!GetModuleFileNameW(NULL, path, 32768)) return 1;
    wcscpy(wcsrchr(path, L'\\') + 1, L"" INTERPRETER);
    PyConfig config;
    begin(&config);
    PyConfig_SetArgv(&config, count, words);
    PyConfig_SetString(&config, &config.executable, path);
    return run(&config);
}

#else
#include <mach-o/dyld.h>

int main(int count, char **words) {
    char given[PATH_MAX], path[PATH_MAX + sizeof INTERPRETER];
    uint32_t size = sizeof given;
    if (_NSGetExecutablePath(given, &size) || !realpath(given, path)) return 1;
    strcpy(strrchr(path, '/') + 1, INTERPRETER);
    if (!realpath(path, given)) return 1;
    PyConfig config;
    begin(&config);
    PyConfig_SetBytesArgv(&config, count, words);
    PyConfig_SetBytesString(&config, &config.executable, given);
    return run(&config);
}
#endif
