package config

import (
	"crypto/x509"
	"fmt"

	"github.com/rppm/rppm/internal/source/mapping"
	"github.com/rppm/rppm/internal/source/relay"
	"github.com/rppm/rppm/internal/source/sqlsource"
	"github.com/rppm/rppm/internal/text/textfile"
	"github.com/rppm/rppm/internal/text/warning"
)

// compileDatabases connects to none of them.
func (l *loader) compileDatabases() {
	l.parts.Databases = mapping.Compile(l.file.Sources, l.model, &l.problems, &l.warnings)
	sqlsource.CheckURLs(l.parts.Databases, &l.problems)
	for i, spec := range l.file.Sources {
		if spec.Relay != "" {
			l.compileRelayed(fmt.Sprintf("sources[%d]", i), spec)
		}
	}
	for i, route := range l.file.Routes {
		if route.Fresh && len(l.file.Sources) == 0 {
			l.warnings.Warnf(warning.IdleFresh, fmt.Sprintf("routes[%d].fresh", i),
				"fresh waits for sources, and there are none; it does not wait for the store")
		}
	}
}

func (l *loader) compileRelayed(field string, spec mapping.Source) {
	plan := relay.Compile(field, spec, l.model, l.relayToken(field, spec), l.relayRoots(field+".ca_file", spec.CAFile), &l.problems)
	if plan.IsExposed() {
		l.warnings.Warnf(warning.PlainHTTPRelay, field+".relay",
			"over plain HTTP, whoever is on the way can read the token and forge relationships; use https")
	}
	l.parts.Relayed = append(l.parts.Relayed, plan)
}

func (l *loader) relayToken(field string, spec mapping.Source) string {
	if spec.TokenFile == "" {
		l.problems.Addf(field, "a source with relay needs token_file, with a token of the relay's API")
		return ""
	}
	l.sources.note(spec.TokenFile)
	token, err := textfile.ReadToken(spec.TokenFile, &l.warnings)
	if err != nil {
		l.problems.Addf(field+".token_file", "%v", err)
	}
	return token
}

// relayRoots returns nil for the system's.
func (l *loader) relayRoots(field, path string) *x509.CertPool {
	if path == "" {
		if l.decoder.Has(field) {
			l.problems.Addf(field, "ca_file is empty; name a file, or leave the key out to trust the system's roots")
		}
		return nil
	}
	l.sources.note(path)
	roots := x509.NewCertPool()
	text, err := textfile.ReadPEM(path, &l.warnings)
	if err != nil {
		l.problems.Addf(field, "%v", err)
	} else if !roots.AppendCertsFromPEM(text) {
		l.problems.Addf(field, "%s holds no PEM certificate", path)
	}
	return roots
}
