"""Before any session: pictures of a plan, and the epochs that a study needs."""
