"""The papers' tables that are run through the applications, which `qcore.bench` lies below."""
