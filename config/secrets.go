package config

import (
	"crypto/tls"
	"crypto/x509"
	"strings"

	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/text/textfile"
)

func (l *loader) loadSecrets() {
	l.parts.TLS = map[string]*tls.Config{}
	for section, listener := range l.file.Listeners() {
		if listener.TLS != nil {
			l.parts.TLS[section] = l.loadTLS(section+".tls", listener.TLS)
		}
	}
	if l.file.API != nil {
		l.loadTokens(l.file.API)
	}
}

func (l *loader) loadTLS(field string, s *settings.TLS) *tls.Config {
	if s.CertFile == "" || s.KeyFile == "" {
		l.problems.Addf(field, "%s needs cert_file and key_file", field)
		return nil
	}
	before := len(l.problems)
	read := func(key, path string) []byte {
		l.sources.note(path)
		text, err := textfile.ReadPEM(path, &l.warnings)
		if err != nil {
			l.problems.Addf(field+"."+key, "%v", err)
		}
		return text
	}
	pair, err := tls.X509KeyPair(read("cert_file", s.CertFile), read("key_file", s.KeyFile))
	if err != nil && len(l.problems) == before {
		l.problems.Addf(field, "cert_file and key_file are not a certificate and its key: %s", strings.TrimPrefix(err.Error(), "tls: "))
	}
	config := &tls.Config{Certificates: []tls.Certificate{pair}, MinVersion: tls.VersionTLS12, NextProtos: []string{"h2", "http/1.1"}}
	if l.decoder.Has(field + ".client_ca_file") {
		config.ClientCAs, config.ClientAuth = x509.NewCertPool(), tls.RequireAndVerifyClientCert
		if roots := read("client_ca_file", s.ClientCAFile); roots != nil && !config.ClientCAs.AppendCertsFromPEM(roots) {
			l.problems.Addf(field+".client_ca_file", "%s holds no PEM certificate", s.ClientCAFile)
		}
	}
	return config
}
