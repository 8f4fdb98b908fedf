"""Letting a program for one device see VLAN tags that are not in the frame: see bpf/hidden_tags.h."""

KFUNC = "bpf_xdp_metadata_rx_vlan_tag"


def bound_name(program: str, ifindex: int) -> str:
    return f"{program}_{ifindex}"
