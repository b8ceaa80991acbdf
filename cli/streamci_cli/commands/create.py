from streamci.transport.client import Client
from streamci_cli.options import AsJson, Name, Url
from streamci_cli.output import confirm
from streamci_cli.spec_options import SpecOptions, takes_spec

EXAMPLE = "create waits --stat mean --half-width 0.2"


@takes_spec
def command(name: Name, spec: SpecOptions, url: Url = None, as_json: AsJson = False) -> None:
    """Declare a stream. The same spec again does nothing; another one is an error."""
    parsed = spec.parse()
    with Client(url) as client:
        created = client.create(name, parsed.kind, **parsed.given)
    message = f"created {name} ({parsed.kind})" if created else f"{name} exists with this spec"
    confirm(as_json, {"stream": name, "created": created, "spec": parsed.to_dict()}, message)
