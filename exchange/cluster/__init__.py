"""The exchange on NATS: its journal and tokens in JetStream, a lease, and links to gateways."""
