"""Ties a TLS connection to the replica that was called."""

import functools
import ipaddress
import re
import ssl
from dataclasses import dataclass

from cryptography import x509

from ._cluster import Cluster
from ._errors import ConfigError, UntrustedError

REMEDY = "check api_ca and the api addresses in cluster.toml"
_SERVER_NAME = "api.mib.invalid"


@dataclass(frozen=True)
class Trust:
    """What one replica's certificate must be."""

    authorities: str | bytes  # PEM or DER; empty for the system's
    server_name: str  # empty for the host of its URL
    alone: bool  # the authority signs for no other replica
    dealt: int | None  # its number in generation 0, which the dealer's certificates name

    @classmethod
    def of(cls, cluster: Cluster, replica: int) -> "Trust":
        member, founders = cluster.members[replica], cluster._chain[0].keys
        dealt = founders.index(member.signing_key) if member.signing_key in founders else None
        if member.api_ca:
            return cls(member.api_ca, "", False, dealt)
        if (charter := cluster._chain[-1].charter) and charter.cards[replica].authority:
            return cls(charter.cards[replica].authority, _SERVER_NAME, True, dealt)
        return cls(cluster.api_ca, cluster.api_server_name, False, dealt)


@functools.lru_cache(maxsize=512)
def context_for(authorities: str | bytes) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    context.hostname_checks_common_name = False
    if not authorities:
        context.load_default_certs()
        return context
    try:
        context.load_verify_locations(cadata=authorities)
    except (ssl.SSLError, TypeError, ValueError):
        if isinstance(authorities, str):  # a bad card only leaves its own member untrusted
            raise ConfigError("api_ca holds no certificate: paste one in PEM form") from None
    return context


def identifies(connection: ssl.SSLSocket, trust: Trust, host: str) -> bool:
    """Reports whether the certificate is this replica's alone. Raises if it is another's."""
    try:
        return trust.alone or _identifies(_verified_chain(connection), trust.dealt, host)
    except (x509.InvalidVersion, x509.DuplicateExtension, x509.UnsupportedGeneralNameType):
        raise UntrustedError("its TLS certificate is malformed: replace it") from None


def _identifies(chain: list[x509.Certificate], dealt: int | None, host: str) -> bool:
    # Only what the cluster's authority signed counts: a replica chooses the names below that.
    if len(chain) > 1 and _common_name(chain[-1]).startswith("MiB cluster "):
        if owner := re.fullmatch("MiB replica ([0-9]+)( issuer)?", _common_name(chain[-2])):
            if dealt not in (None, int(owner[1])):
                raise UntrustedError(f"its address leads to replica {owner[1]}: {REMEDY}")
            return dealt is not None
    return _names(chain[0], host)


def _verified_chain(connection: ssl.SSLSocket) -> list[x509.Certificate]:
    if public := getattr(connection, "get_verified_chain", None):  # from Python 3.13
        return [x509.load_der_x509_certificate(der) for der in public()]
    chain = getattr(connection, "_sslobj").get_verified_chain()
    return [x509.load_pem_x509_certificate(c.public_bytes().encode()) for c in chain]


def _common_name(certificate: x509.Certificate) -> str:
    names = certificate.subject.get_attributes_for_oid(x509.NameOID.COMMON_NAME)
    return str(names[-1].value) if names else ""


def _names(leaf: x509.Certificate, host: str) -> bool:
    names = leaf.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    try:
        return ipaddress.ip_address(host) in names.get_values_for_type(x509.IPAddress)
    except ValueError:
        host = host.rstrip(".")
        matches = (host, "*." + host.partition(".")[2])
        return any(name.lower() in matches for name in names.get_values_for_type(x509.DNSName))
