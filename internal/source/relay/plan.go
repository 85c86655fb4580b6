package relay

import (
	"crypto/x509"
	"net"
	"net/url"
	"time"

	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/source/mapping"
	"github.com/rppm/rppm/internal/text/problem"
)

// minStaleness is the shortest time between a source's readings.
const minStaleness = 100 * time.Millisecond

// A Plan is a source with the key relay, checked. It never changes.
type Plan struct {
	Name    string
	Address *url.URL
	// MaxStaleness is zero if the relay's own applies.
	MaxStaleness time.Duration

	model *schema.Model
	token string
	roots *x509.CertPool // nil for the system's
}

// Compile checks the source at a field of the configuration. The caller has read its token and its roots from their files.
func Compile(field string, spec mapping.Source, model *schema.Model, token string, roots *x509.CertPool, problems *problem.List) *Plan {
	plan := &Plan{Name: spec.Name, model: model, token: token, roots: roots}
	if spec.MaxStaleness != nil {
		plan.MaxStaleness = *spec.MaxStaleness
		if plan.MaxStaleness < minStaleness {
			problems.Addf(field+".max_staleness", "max_staleness must be at least %s", minStaleness)
		}
	}
	// The messages leave the address out, in case it has a password.
	address, err := url.Parse(spec.Relay)
	switch {
	case err != nil || address.Hostname() == "" || address.Scheme != "https" && address.Scheme != "http":
		problems.Addf(field+".relay", "relay is the address of another sidecar's API, such as https://rppm-relay:8181")
	case address.User != nil || address.RawQuery != "" || address.Fragment != "":
		problems.Addf(field+".relay", "a relay's address has no user, query or fragment; its token goes in token_file")
	case address.Scheme == "http" && spec.CAFile != "":
		problems.Addf(field+".ca_file", "ca_file protects nothing, since the relay is reached over plain HTTP; use https")
	default:
		plan.Address = address
	}
	return plan
}

// IsExposed reports whether the token and the edges cross a network in the clear.
func (p *Plan) IsExposed() bool {
	if p.Address == nil || p.Address.Scheme == "https" {
		return false
	}
	host := p.Address.Hostname()
	return host != "localhost" && !net.ParseIP(host).IsLoopback()
}

// Same reports whether a receiver of one plan can go on under the other. It does not keep the edges that
// its model refused, so any change to the model takes a fresh copy.
func (p *Plan) Same(other *Plan) bool {
	return p.Name == other.Name && p.Address.String() == other.Address.String() && p.MaxStaleness == other.MaxStaleness &&
		p.token == other.token && p.roots.Equal(other.roots) && p.model.Equal(other.model)
}

// holderPrefix starts the name of each of a source's holders, relayed or not.
func holderPrefix(name string) string { return mapping.HolderPrefix + name + ", " }
