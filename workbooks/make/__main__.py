"""Write the inputs, then every workbook."""

from pathlib import Path

from workbooks.make import commands, demonstrations, figure1, inputs, solver_sheet, table2, tutorial

folder = Path(__file__).resolve().parent.parent
inputs.write_all(folder)
for name in commands.COMMANDS:
    commands.run(name, folder, folder)
    print(f"Wrote {name}")
for name, write in {
    "boxbod-paper.xlsx": figure1.write,
    "neuron.xlsx": demonstrations.write_neuron,
    "matrix-inverse.xlsx": demonstrations.write_inverse,
    "table2.xlsx": table2.write,
    "solver-sheet.xlsx": solver_sheet.write,
    "tutorial.xlsx": tutorial.write,
}.items():
    write(folder, folder / name)
    print(f"Wrote {name}")
