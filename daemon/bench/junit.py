"""Verdicts as JUnit XML, for a CI server."""

from collections.abc import Sequence
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

from daemon.bench.judge import Verdict
from daemon.storage.files import output
from daemon.text import printable

# What was not measured is an error, since CI servers count a skipped test as harmless.
_TAGS = {"FAIL": "failure", "NOT MEASURED": "error"}


def write_junit(path: Path, name: str, verdicts: Sequence[Verdict]) -> None:
    counts = {f"{tag}s": str(sum(each.result == result for each in verdicts)) for result, tag in _TAGS.items()}
    root = Element("testsuites")
    suite = SubElement(root, "testsuite", counts, name=printable(name), tests=str(len(verdicts)))
    for verdict in verdicts:
        case = SubElement(suite, "testcase", classname=printable(name), name=printable(verdict.limit))
        if verdict.result in _TAGS:
            SubElement(case, _TAGS[verdict.result], message=verdict.measured)
        SubElement(case, "system-out").text = verdict.measured
    indent(root)
    with output(path) as draft:
        ElementTree(root).write(draft, encoding="utf-8", xml_declaration=True)
