package test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"testing"
	"time"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

func TestTheProxyNamesAPeerAsEnvoysMutualTLSDoes(t *testing.T) {
	t.Parallel()
	files, root := newCertificate(t)
	files["sidecar.yaml"] = configWith(t, "subject:\n", "subject:\n  - peer: {type: user}\n")["sidecar.yaml"]
	backend := startBackend(t)
	s := serve(t, project(t, "proxy: {listen: '127.0.0.1:0', upstream: 'http://"+backend+"', tls: {cert_file: cert.pem, key_file: key.pem, client_ca_file: cert.pem}}", files))
	envoy := startEnvoy(t, s, backend, "        - filters:\n", fmt.Sprintf(`        - transport_socket:
            name: envoy.transport_sockets.tls
            typed_config:
              "@type": type.googleapis.com/envoy.extensions.transport_sockets.tls.v3.DownstreamTlsContext
              require_client_certificate: true
              common_tls_context:
                tls_certificates: [{certificate_chain: {inline_string: %[1]q}, private_key: {inline_string: %[2]q}}]
                validation_context: {trusted_ca: {inline_string: %[1]q}}
          filters:
`, files["cert.pem"], files["key.pem"]))

	key, authority := Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))(t), root.Certificates[0]
	// name returns what the backend is told through Envoy, and checks that the proxy tells it the same.
	name := func(template x509.Certificate) string {
		t.Helper()
		template.NotAfter = time.Now().Add(time.Hour)
		der := Must(x509.CreateCertificate(rand.Reader, &template, authority.Leaf, key.Public(), authority.PrivateKey))(t)
		client := &http.Client{Transport: &http.Transport{DisableKeepAlives: true, TLSClientConfig: &tls.Config{
			RootCAs: root.RootCAs, Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: key}},
		}}}
		var told [2]string
		for i, address := range []string{envoy, s.Address["proxy"]} {
			reply := Must(harness.Read(Must(client.Get("https://" + address + "/files/x"))(t)))(t) //nolint:bodyclose // Read does
			told[i] = Must(url.PathUnescape(decode[echo](t, reply).Header.Get("X-Rppm-Subject")))(t)
		}
		Equal(t, told[1], told[0])
		return told[0]
	}
	type step = pkix.RelativeDistinguishedNameSET
	one := func(value any, id ...int) step { return step{{Type: id, Value: value}} }
	cn := func(value any) step { return one(value, 2, 5, 4, 3) }
	subject := func(steps ...step) x509.Certificate {
		return x509.Certificate{RawSubject: Must(asn1.Marshal(pkix.RDNSequence(steps)))(t)}
	}
	corp := one("corp", 0, 9, 2342, 19200300, 100, 1, 25)
	Equal(t, name(subject(corp, cn("Users"), cn("Ana"))), "user:CN=Ana,CN=Users,DC=corp")
	Equal(t, name(subject(corp, cn("Users"), cn("Bob"))), "user:CN=Bob,CN=Users,DC=corp")
	Equal(t, name(subject(cn("Ana"), cn("Users"), corp)), "user:DC=corp,CN=Users,CN=Ana")
	Equal(t, name(subject(corp, cn("Ana,CN=Users"))), `user:CN=Ana\,CN=Users,DC=corp`)
	name(subject(corp, append(cn("Ana"), one("Ops", 2, 5, 4, 11)...), one("x", 1, 3, 6, 1, 4, 1, 99999, 1)))
	name(subject(cn(`# a+"b"\<c>;=# `), cn(" Zoë\t"), cn("#"), cn(" ")))
	name(subject(cn(asn1.RawValue{Tag: asn1.TagBMPString, Bytes: []byte{0, 'Z', 1, 0x41}}), cn(asn1.RawValue{Tag: asn1.TagT61String, Bytes: []byte("Zo\xeb")})))
	var many []step
	for last := range 100 {
		many = append(many, one("x", 2, 5, 4, last))
	}
	for _, prefix := range [][]int{{0, 9, 2342, 19200300, 100, 1}, {1, 2, 840, 113549, 1, 9}, {1, 3, 6, 1, 4, 1, 311, 60, 2, 1}} {
		for last := range 60 {
			many = append(many, one("x", append(slices.Clone(prefix), last)...))
		}
	}
	for steps := range slices.Chunk(many, 20) {
		name(subject(steps...))
	}

	withNames := func(names ...asn1.RawValue) x509.Certificate {
		c := subject(cn("ignored"))
		c.ExtraExtensions = []pkix.Extension{{Id: asn1.ObjectIdentifier{2, 5, 29, 17}, Value: Must(asn1.Marshal(names))(t)}}
		return c
	}
	alternative := func(tag int, text string) asn1.RawValue {
		return asn1.RawValue{Class: asn1.ClassContextSpecific, Tag: tag, Bytes: []byte(text)}
	}
	const email, dns, uri = 1, 2, 6
	Equal(t, name(withNames(alternative(dns, "a.example"), alternative(uri, "SPIFFE://td/a#"), alternative(uri, "spiffe://td/b"))), "user:SPIFFE://td/a#")
	Equal(t, name(withNames(alternative(email, "ana@example.com"), alternative(dns, "A.example"), alternative(dns, "b.example"))), "user:A.example")
	Equal(t, name(withNames(alternative(email, "ana@example.com"))), "user:CN=ignored")
}
