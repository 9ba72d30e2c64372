"""An authority and its certificates, as files and as contexts."""

import ssl

import trustme


class Authority:
    def __init__(self, folder, name="ca"):
        self.folder, self._ca = folder, trustme.CA()
        self.file = folder / f"{name}.pem"
        self._ca.cert_pem.write_to_path(self.file)
        self.trusting = ssl.create_default_context(cafile=self.file)

    def issue(self, *names):
        """A file with a key and its certificate."""
        file = self.folder / f"{self.file.stem}-{'-'.join(names)}.pem"
        self._ca.issue_cert(*names).private_key_and_cert_chain_pem.write_to_path(file)
        return file

    def serving(self, *names):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(self.issue(*names))
        return context

    def config(self, listener=True):
        """Lines that make a proxy trust this authority and, with `listener`, speak TLS itself."""
        file = self.issue("127.0.0.1")
        tls = f'tls = {{ cert = "{file}", key = "{file}" }}\n'
        return f'origin_ca = "{self.file}"\n' + tls * listener
