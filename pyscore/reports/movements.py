"""The titles of the steps in a provision's movement, and of the causes of its remeasurement."""

STEPS = {
    "opening": "Opening",
    "new": "New loans",
    "derecognised": "Derecognised",
    "written_off": "Written off",
    "transfer": "Transfers",
    "remeasurement": "Remeasurement",
    "overlay": "Overlays",
    "closing": "Closing",
}
CAUSES = {
    "model": "Change of model",
    "scenarios": "Scenarios",
    "stage": "Moves of stage",
    "pd": "PD and arrears",
    "lgd": "LGD",
    "exposure": "Exposure",
    "time": "Passage of time",
}
