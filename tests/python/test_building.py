"""The build's own rules, on a project that takes seconds."""

import os
import subprocess

from conftest import ROOT

PROJECT = f"""
cmake_minimum_required(VERSION 3.25)
project(small CXX)
include({ROOT}/cmake/SearchPaths.cmake)
find_library(outer outer REQUIRED HINTS ENV LIBRARY_PATH)
add_executable(small main.cpp)
target_link_libraries(small ${{outer}})
set_target_properties(small PROPERTIES INSTALL_RPATH "$ORIGIN" INSTALL_RPATH_USE_LINK_PATH ON)
install(TARGETS small)
"""


def test_a_build_against_modules_starts_without_them(tmp_path):
    folders = [tmp_path / name for name in ("inner", "outer", "stubs")]
    modules = os.environ | dict.fromkeys(("LIBRARY_PATH", "LD_LIBRARY_PATH"), ":".join(map(str, folders)))

    def call(command, **options):
        subprocess.run(command.split(), check=True, cwd=tmp_path, env=modules, text=True, **options)

    for folder, body, uses in zip(folders, ("7", "inner()", "0"), ("", "-linner", ""), strict=True):
        folder.mkdir()
        name = f"lib{folder.name}.so"
        source = f"int inner(); int {folder.name}() {{ return {body}; }}"
        call(f"c++ -shared -fPIC -xc++ - -Wl,-soname,{name}.1 -o {folder.name}/{name}.1 {uses}", input=source)
        (folder / name).symlink_to(f"{name}.1")
    (tmp_path / "main.cpp").write_text("int outer(); int main() { return outer(); }")
    (tmp_path / "CMakeLists.txt").write_text(PROJECT)
    for command in ("-B build -G Ninja", "--build build", "--install build --prefix prefix"):
        call(f"cmake {command}")
    for program in (tmp_path / "build" / "small", tmp_path / "prefix" / "bin" / "small"):
        assert subprocess.run(program, env={}).returncode == 7
        assert b"/stubs" not in program.read_bytes()
