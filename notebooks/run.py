"""Run notebooks in place, each in a new kernel: ``python notebooks/run.py [name ...]``."""

import os
import sys
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient

HERE = Path(__file__).resolve().parent
# Warnings are part of the output, but the kernel's temporary file names are not.
PREAMBLE = (
    "import warnings\n"
    "warnings.formatwarning = lambda message, kind, *_, **__: f'{kind.__name__}: {message}\\n'"
)


def run(path):
    notebook = nbformat.read(path, as_version=4)
    notebook.cells.insert(0, nbformat.v4.new_code_cell(PREAMBLE))
    options = {"timeout": None, "record_timing": False, "coalesce_streams": True}
    NotebookClient(notebook, kernel_name="python3", **options).execute(cwd=str(HERE))
    del notebook.cells[0]
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    for number, cell in enumerate(code, start=1):
        cell.execution_count = number
        for output in cell.outputs:
            if "execution_count" in output:
                output.execution_count = number
        # A progress bar erases itself with carriage returns, and leaves nothing worth keeping.
        for output in cell.outputs:
            if output.get("name") == "stderr":
                output.text = "\n".join(line.split("\r")[-1] for line in output.text.split("\n"))
        cell.outputs = [output for output in cell.outputs if output.get("text", "kept").strip()]
    notebook.metadata = {
        "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
        "language_info": {"name": "python"},
    }
    nbformat.write(notebook, path)


if __name__ == "__main__":
    os.environ.pop("MPLBACKEND", None)
    chosen = [HERE / f"{Path(name).stem}.ipynb" for name in sys.argv[1:]]
    for path in chosen or sorted(HERE.glob("*.ipynb")):
        start = time.perf_counter()
        run(path)
        print(f"{path.name}: {time.perf_counter() - start:.0f} s")
