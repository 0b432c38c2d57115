"""Fuzz one parser: `python -m tests.untrusted.fuzz payload|model|study CORPUS_DIR -max_total_time=600`.

Add -2 or -3 to a parser's name for those formats. Needs atheris.
Add what it finds to tests/fixtures/found/PARSER.zip, where the tests run it.
"""

import sys
from pathlib import Path

if __name__ == "__main__":
    import atheris

    from tests.untrusted import parsers

    # numba cannot compile instrumented code, so plain functions are instrumented one by one.
    for name, module in list(sys.modules.items()):
        if name.startswith(("tedma_flwr", "tomllib")):
            owners = [module, *(kind for kind in vars(module).values() if isinstance(kind, type))]
            for member in (member for owner in owners for member in vars(owner).values()):
                function = getattr(member, "__func__", member)
                if type(function).__name__ == "function" and function.__module__ == name:
                    atheris.instrument_func(function)

    parser, corpus = sys.argv[1], Path(sys.argv[2])
    corpus.mkdir(parents=True, exist_ok=True)
    for number, content in enumerate(parsers.valid_inputs(parser)):
        parsers.PARSERS[parser](content)  # compiles before the clock starts
        (corpus / f"valid-{number}").write_bytes(content)
    limits = ["-timeout=5", "-malloc_limit_mb=256", "-rss_limit_mb=4000", f"-artifact_prefix={corpus}-"]
    atheris.Setup([sys.argv[0], *limits, *sys.argv[2:]], parsers.PARSERS[parser])
    atheris.Fuzz()
