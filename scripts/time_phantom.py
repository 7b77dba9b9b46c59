"""Time the accelerated phantom beside the direct simulation, for the verdict in the index."""

from mrfcore import Scene, standard_sequence
from mrfcore._support.atomic import write_text
from mrfcore.workbook import phantom_times, sources


def main() -> None:
    seconds = phantom_times.measure(standard_sequence(1000), Scene())
    text = (
        f"{phantom_times.HEADER}# command: python scripts/time_phantom.py\n"
        "# Processor time for the standard sequence at 1000 pulses, in the default scene.\n"
    ) + seconds.to_csv(float_format="%.3g")
    write_text(sources.root() / phantom_times.STORED, text, overwrite=True)


if __name__ == "__main__":
    main()
