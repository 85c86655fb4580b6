package test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"net"
	"net/http"
	"net/url"
	"testing"
	"time"

	auth "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

// newCertificate signs itself, and serves as a server's, a client's and their root.
func newCertificate(t *testing.T) (files map[string]string, client *tls.Config) {
	key := Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))(t)
	template := &x509.Certificate{
		NotAfter: time.Now().Add(time.Hour), IsCA: true, BasicConstraintsValid: true,
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, URIs: []*url.URL{{Scheme: "spiffe", Host: "td", Path: "/ns/x"}},
	}
	certificatePEM := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: Must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))(t)})
	keyPEM := pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: Must(x509.MarshalPKCS8PrivateKey(key))(t)})
	client = &tls.Config{RootCAs: x509.NewCertPool(), Certificates: []tls.Certificate{Must(tls.X509KeyPair(certificatePEM, keyPEM))(t)}}
	client.RootCAs.AppendCertsFromPEM(certificatePEM)
	return map[string]string{"cert.pem": string(certificatePEM), "key.pem": string(keyPEM)}, client
}

func TestMutualTLSOnEveryListener(t *testing.T) {
	t.Parallel()
	const listen = `listen: "127.0.0.1:0", tls: {cert_file: cert.pem, key_file: key.pem, client_ca_file: cert.pem}`
	files, first := newCertificate(t)
	files["sidecar.yaml"] = configWith(t, `listen: "127.0.0.1:0"`, listen, "subject:\n", "subject:\n  - peer: {type: user}\n")["sidecar.yaml"]
	files["relationships.csv"] = "user:spiffe://td/ns/x,reads,doc:ok\nuser:ana,reads,doc:secret"
	s := serve(t, project(t, "forward_auth: {dialect: envoy, "+listen+"}\nproxy: {upstream: 'http://"+startBackend(t)+"', "+listen+"}", files))

	// working returns how many of the five listeners serve a client.
	working := func(config *tls.Config) (count int) {
		client := &http.Client{Transport: &http.Transport{TLSClientConfig: config.Clone(), DisableKeepAlives: true}}
		// The proxy's peer is the client. That of forward_auth is a proxy, and so no subject.
		for section, path := range map[string]string{"proxy": "/docs/ok", "forward_auth": "/docs/secret", "api": "/.well-known/authzen-configuration", "diagnostics": "/readyz"} {
			request := Must(http.NewRequest(http.MethodGet, "https://"+s.Address[section]+path, nil))(t)
			request.Header.Set("X-User", "ana")
			if response, err := client.Do(request); err == nil && response.Body.Close() == nil && response.StatusCode == http.StatusOK {
				count++
			}
		}
		check := checkOf("/docs/ok", "eve")
		check.Attributes.Source = &auth.AttributeContext_Peer{Principal: "spiffe://td/ns/x"}
		response, err := auth.NewAuthorizationClient(dial(t, s.Address["ext_authz"], grpc.WithTransportCredentials(credentials.NewTLS(config)))).Check(t.Context(), check)
		if err == nil && response.GetOkResponse() != nil {
			count++
		}
		return count
	}
	Equal(t, [2]int{working(first), working(&tls.Config{RootCAs: first.RootCAs})}, [2]int{5, 0})
	Contains(t, succeed(t, s.dir, "history", "list", "--server", "https://"+s.Address["api"], "--ca-file", "cert.pem", "--cert-file", "cert.pem", "--key-file", "key.pem"), "user:spiffe://td/ns/x,allowed(read)")

	files, second := newCertificate(t)
	OK(t, harness.WriteFiles(s.dir, files))
	Eventually(t, "the new certificate serves", func() bool { return working(second) == 5 })
	Equal(t, working(&tls.Config{RootCAs: second.RootCAs, Certificates: first.Certificates}), 0)
}
