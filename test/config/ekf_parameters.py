"""Parameters as robot_localization's files have them."""

STATES = "x y z roll pitch yaw vx vy vz vroll vpitch vyaw ax ay az".split()  # noqa: SIM905


def source(name, topic, fused, **options):
    switches = [state in fused.split() for state in STATES]
    named = {f"{name}_{option}": value for option, value in options.items()}
    return {name: topic, f"{name}_config": switches, **named}
