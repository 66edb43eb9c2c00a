"""A throwaway certificate authority, with its files in a folder."""

import ssl

import trustme


class Authority:
    def __init__(self, folder, server_name="127.0.0.1"):
        folder.mkdir()
        self._ca = trustme.CA()
        self.ca = folder / "ca.pem"
        self._ca.cert_pem.write_to_path(self.ca)
        self.server_cert, self.server_key = self._issue(folder / "server", server_name)
        self.client_cert, self.client_key = self._issue(folder / "client", "rig.example")

    def _issue(self, stem, name):
        issued, cert, key = self._ca.issue_cert(name), stem.with_suffix(".pem"), stem.with_suffix(".key")
        issued.cert_chain_pems[0].write_to_path(cert)
        issued.private_key_pem.write_to_path(key)
        return cert, key

    def server_context(self):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(self.server_cert, self.server_key)
        return context
