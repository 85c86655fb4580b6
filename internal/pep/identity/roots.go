package identity

import (
	"cmp"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net"
	"net/http"

	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/text/textfile"
)

var errNoCertificate = errors.New(`the file has no PEM certificate, which starts with the line "-----BEGIN CERTIFICATE-----"`)

// clientFor returns the client that fetches a source's keys. With a ca_file, it also returns the digest of that file.
func (c *compiler) clientFor(field string, spec *settings.JWT) (client *http.Client, rootsDigest [sha256.Size]byte) {
	if spec.CAFile == "" {
		return keyClient, rootsDigest
	}
	field += ".ca_file"
	if address, ok := settings.ParseHTTPURL(cmp.Or(spec.JWKSURL, spec.Issuer)); ok && address.Scheme != "https" {
		c.problems.Addf(field, "ca_file protects nothing, since the keys come over plain HTTP; use https")
	}
	roots := x509.NewCertPool()
	text, err := textfile.ReadPEM(spec.CAFile, c.warnings)
	if err == nil && !roots.AppendCertsFromPEM(text) {
		err = textfile.FileProblem(spec.CAFile, errNoCertificate)
	}
	c.problems.Add(field, err)
	transport := &http.Transport{
		Proxy:               http.ProxyFromEnvironment,
		DialContext:         (&net.Dialer{Timeout: fetchTimeout}).DialContext,
		TLSClientConfig:     &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12},
		TLSHandshakeTimeout: fetchTimeout,
		ForceAttemptHTTP2:   true,
		DisableKeepAlives:   true, // so that a reload has nothing to close
	}
	return &http.Client{Transport: transport, CheckRedirect: checkRedirect}, sha256.Sum256(text)
}
