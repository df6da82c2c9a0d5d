"""Cleaning up after a process that had no chance to."""

import subprocess


class Undertaker:
    """Runs a line of shell if this process ends, however it ends, before `dismiss`.

    It waits for the end of a pipe. PR_SET_PDEATHSIG would serve only Linux, and fires when the starting thread ends.
    """

    def __init__(self, script: str, *arguments: str) -> None:
        self._shell = subprocess.Popen(
            ["/bin/sh", "-c", f"trap '' HUP INT TERM; read -r _; {script}", "kenshin-undertaker", *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            cwd="/",
            start_new_session=True,
        )

    def dismiss(self) -> None:
        with self._shell:
            self._shell.kill()
            self._shell.wait()
