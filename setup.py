"""Finds the packages. The app, the demo and the theme install under the project's own name."""

from setuptools import find_namespace_packages, setup

FOLDERS = {
    "certpri_core": "certpri_core",
    "certpri_app": "app",
    "certpri_demo": "assets",
    "certpri_theme": ".streamlit",
}

if __name__ == "__main__":
    inner = [
        f"{name}.{package}"
        for name, folder in FOLDERS.items()
        for package in find_namespace_packages(folder, exclude=["*__pycache__"])
    ]
    setup(package_dir=FOLDERS, packages=[*FOLDERS, *inner])
