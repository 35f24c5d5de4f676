import contextlib

import jax


@contextlib.contextmanager
def compilations():
    """Collects an entry each time that JAX traces, lowers or compiles."""
    seen = []

    def listen(event, *_, **details):
        seen.extend([details.get("fun_name", event)] * event.startswith("/jax/core/compile"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield seen
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


@contextlib.contextmanager
def no_compiling():
    with compilations() as seen:
        yield
    assert seen == []
