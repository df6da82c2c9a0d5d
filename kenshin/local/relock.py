"""`python -m kenshin.local.relock` writes the lock file of Kafka's jars from what Maven resolves for pom.xml."""

import re
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

from kenshin.local.jars import LOCK_FILE, sha256_of

HEADING = "# Written by `python -m kenshin.local.relock` from pom.xml: coordinates, bytes, SHA-256.\n"
LISTED = re.compile(r"^\s+([^:\s]+):([^:]+):jar:([^:]+):(?:compile|runtime):(.+\.jar)", re.MULTILINE)


def lock_text(listing: str) -> str:
    lines = (
        f"{group}:{artifact}:{version} {Path(file).stat().st_size} {sha256_of(Path(file))}\n"
        for group, artifact, version, file in LISTED.findall(listing)
    )
    return HEADING + "".join(sorted(lines))


def main() -> None:
    with TemporaryDirectory() as scratch:
        listing = Path(scratch, "listing")
        options = ["-DincludeScope=runtime", "-DoutputAbsoluteArtifactFilename", f"-DoutputFile={listing}"]
        subprocess.run(["mvn", "-B", "-q", "-C", "dependency:list", *options], cwd=LOCK_FILE.parent, check=True)
        LOCK_FILE.write_text(lock_text(listing.read_text()))


if __name__ == "__main__":
    main()
