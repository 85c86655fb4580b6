package identity

import (
	"cmp"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"net"
	"net/http"
	"regexp"
	"strings"

	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/text/problem"
	"github.com/rppm/rppm/internal/text/textfile"
	"github.com/rppm/rppm/internal/text/warning"
)

const (
	certificateStart = "-----BEGIN CERTIFICATE-----"
	certificateEnd   = "-----END CERTIFICATE-----"
)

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
	if err == nil {
		err = c.addRoots(roots, spec.CAFile, string(text))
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

// indentation is what a copy from YAML, or joining two files from Windows, leaves at the start of a line.
var indentation = regexp.MustCompile("(?m)^[ \t\ufeff]+")

// addRoots takes each certificate by itself, since the library passes over a damaged one in silence.
func (c *compiler) addRoots(roots *x509.CertPool, path, text string) error {
	line, found := 1, false
	for part := range strings.SplitAfterSeq(text, certificateEnd) {
		added := roots.AppendCertsFromPEM([]byte(indentation.ReplaceAllString(part, "")))
		found = found || added
		before, after, started := strings.Cut(part, certificateStart)
		if started && (!added || strings.Contains(after, certificateStart)) {
			at := line + strings.Count(before, "\n")
			const message = "this certificate cannot be read, and is not trusted"
			c.warnings.Warn(warning.UnreadableCertificate, problem.Problem{File: path, Line: at, Message: message})
		}
		line += strings.Count(part, "\n")
	}
	if !found {
		return problem.Problem{File: path, Message: "the file has no PEM certificate that can be read; one starts with " + certificateStart}
	}
	return nil
}
