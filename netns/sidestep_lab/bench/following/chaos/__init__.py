"""The same random steps in two labs, one with Sidestep and one with FRR alone, compared flow by flow."""
