"""The installers for Windows, Linux and macOS. docs/contributing/installers.md explains them."""
