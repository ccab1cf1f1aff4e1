"""Running a page of the manual from top to bottom, as a reader would."""

import contextlib
import doctest
import io
import re
import shlex
import shutil
from pathlib import Path

import pytest
from helpers import PATIENCE, ROOT, cli, free_port, process

PAGES = {
    str(path.relative_to(ROOT)): path for path in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]
}
_NUMBER = re.compile(r"-?\d[\d,]*\.?\d*(?:e-?\d+)?")


def read(name):
    return PAGES[name].read_text(encoding="utf-8")


def blocks(name):
    return re.findall(r"```(\w+)(?: file=(\S+))?\n(.*?)```", read(name), re.S)


def run_page(name):
    """Returns the names that its Python has made. A block of text after one of code is output."""
    names, printed = {"__name__": "__main__"}, None
    if "examples/sites/" in read(name):
        shutil.copytree(ROOT / "examples" / "sites", "examples/sites")
    for language, file, block in blocks(name):
        if language == "text" and printed is not None:
            assert_shows(printed, block)
        printed = None
        if file:
            Path(file).write_text(block)
        elif language == "python":
            with contextlib.redirect_stdout(io.StringIO()) as output:
                exec(block, names)
            printed = output.getvalue()
        elif language == "pycon":
            example = doctest.DocTestParser().get_doctest(block, names, name, name, 0)
            assert not doctest.DocTestRunner().run(example).failed, block
        elif language == "sh" and block.startswith("agentsim "):
            printed = _run_commands(block.splitlines())
    return names


def assert_shows(printed, shown):
    """Each line was printed, with numbers within a tenth: the last digits depend on the machine."""

    def parts(line):
        numbers = [float(each.replace(",", "")) for each in _NUMBER.findall(line)]
        return _NUMBER.sub("#", " ".join(line.split())), numbers

    real = [parts(line) for line in printed.splitlines()]
    for line in shown.splitlines():
        words, numbers = parts(line)
        assert (words, pytest.approx(numbers, rel=0.1)) in real, f"{line}\nis not in\n{printed}"


def _run_commands(lines):
    if any(" coordinator " in line for line in lines):
        return _run_together(lines)
    printed = ""
    for line in lines:
        arguments = shlex.split(line, comments=True)[1:]
        if arguments[0] == "demo":
            printed += _run_demo(arguments)
            continue
        ended = cli(*arguments, *(["--quick"] if arguments[0] == "reproduce" else []))
        status = re.search(r"# exit status (\d+)", line)
        assert ended.exit_code == (int(status[1]) if status else 0), f"{line}\n{ended.output}"
        printed += ended.output
    return printed


def _run_together(lines):
    """The hosts become processes on loopback."""
    address = f"127.0.0.1:{free_port()}"
    with contextlib.ExitStack() as stack:
        commands = [shlex.split(re.sub(r"\S+:5570", address, line))[1:] for line in lines]
        started = [stack.enter_context(process(*each)) for each in commands]
        printed = "".join(text for each in started for text in each.communicate(timeout=PATIENCE))
        assert [each.returncode for each in started] == [0] * len(lines), printed
    return printed


def _run_demo(arguments):
    """It is given twenty rounds in place of a viewer."""
    arguments = [str(free_port()) if each == "8570" else each for each in arguments]
    ended = cli(*arguments, "--no-browser", "--playing", "--speed", 1000, "--set", "rounds=20")
    assert ended.exit_code == 0 and "Live view: http" in ended.output, ended.output
    return ended.output
