"""The parts of the model that run as machine code. Judgments are in `Game.length`s here."""
