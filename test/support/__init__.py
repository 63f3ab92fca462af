"""What the tests share: models, rigs, test autopilots, and where the project's files lie."""

from pathlib import Path

ROOT = Path(__file__).parents[2]
FIXTURES = ROOT / "test" / "fixtures"
