"""`make interface`: record what is new, keep this version's files, and write the reference."""

import json

import cmp_pyomo as cmp
from tests.interface import pages, record
from tests.interface.runs import RUNS, STORED, document
from tests.interface.survey import survey


def store(folder):
    """Write the files that are not there yet. One that is there is never written again."""
    folder.mkdir(parents=True, exist_ok=True)
    if not (folder / "case.npz").exists():
        cmp.instances.phantom(300, 12, beams=2, layers=2).save(folder / "case.npz")
    for name, line in RUNS.items():
        if not (path := folder / f"{name}.json").exists():
            path.write_text(json.dumps(document(line)) + "\n", "utf-8")


if __name__ == "__main__":
    store(STORED / cmp.__version__)
    print("\n".join(record.update(survey())) or "The interface has nothing new.")
    pages.write(record.read())
