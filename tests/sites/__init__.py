"""freshcache in front of real applications: `make sites` and `make sites-nextjs`."""
