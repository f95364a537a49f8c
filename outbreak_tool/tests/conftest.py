from fixtures import reference, wave, wave_emulator  # noqa: F401
