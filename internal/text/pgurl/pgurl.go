// Package pgurl makes a URL that was written for libpq, PostgreSQL's own client library, work with pgx.
//
// pgx sends each parameter that it does not know to the server, which then refuses the connection.
// No error of this package quotes the URL or a parameter's value, since either may be a secret.
package pgurl

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

// hints are the parameters that a connection is as safe without.
var hints = []string{"fallback_application_name", "gssdelegation", "gsslib", "load_balance_hosts", "sslcompression", "sslkeylogfile"}

// unsupported are the parameters that ask for a protection or a way to log in that pgx lacks, with the values that ask for nothing.
var unsupported = map[string][]string{
	"gssencmode": {"disable", "prefer"}, "requiressl": {"0"}, "requirepeer": nil, "sslcrl": nil, "sslcrldir": nil,
	"oauth_issuer": nil, "oauth_client_id": nil, "oauth_client_secret": nil, "oauth_scope": nil,
	"scram_client_key": nil, "scram_server_key": nil,
}

// Adapt takes libpq's own parameters out of a parsed URL, and does what they ask.
func Adapt(config *pgconn.Config) error {
	for _, name := range hints {
		take(config, name)
	}
	for _, name := range slices.Sorted(maps.Keys(unsupported)) {
		if value := take(config, name); value != "" && !slices.Contains(unsupported[name], value) {
			return fmt.Errorf("the URL's parameter %s asks for something that the sidecar cannot do", name)
		}
	}
	return errors.Join(adaptKeepalives(config), adaptTLSVersions(config), adaptHostAddress(config))
}

func take(config *pgconn.Config, name string) string {
	value := config.RuntimeParams[name]
	delete(config.RuntimeParams, name)
	return value
}

func adaptKeepalives(config *pgconn.Config) error {
	// Zero stands for the default in the last three, both in libpq and in Go.
	enabled, idle, interval, count := 1, 0, 0, 0
	for name, number := range map[string]*int{
		"keepalives": &enabled, "keepalives_idle": &idle, "keepalives_interval": &interval, "keepalives_count": &count,
	} {
		text := take(config, name)
		if text == "" {
			continue
		}
		parsed, err := strconv.ParseUint(text, 10, 15)
		if err != nil {
			return fmt.Errorf("the URL's parameter %s must be a number from 0 to 32767", name)
		}
		*number = int(parsed)
	}
	dialer := net.Dialer{Timeout: config.ConnectTimeout, KeepAlive: -1, KeepAliveConfig: net.KeepAliveConfig{
		Enable: enabled != 0, Idle: time.Duration(idle) * time.Second, Interval: time.Duration(interval) * time.Second, Count: count,
	}}
	config.DialFunc = dialer.DialContext
	return nil
}

var tlsVersions = map[string]uint16{
	"": 0, "tlsv1": tls.VersionTLS10, "tlsv1.1": tls.VersionTLS11, "tlsv1.2": tls.VersionTLS12, "tlsv1.3": tls.VersionTLS13,
}

func adaptTLSVersions(config *pgconn.Config) error {
	lowest, lowestIsKnown := tlsVersions[strings.ToLower(take(config, "ssl_min_protocol_version"))]
	highest, highestIsKnown := tlsVersions[strings.ToLower(take(config, "ssl_max_protocol_version"))]
	if !lowestIsKnown || !highestIsKnown {
		return errors.New("the URL's ssl_min_protocol_version and ssl_max_protocol_version must be versions such as TLSv1.3")
	}
	attempts := []*tls.Config{config.TLSConfig}
	for _, fallback := range config.Fallbacks {
		attempts = append(attempts, fallback.TLSConfig)
	}
	for _, attempt := range attempts {
		if attempt != nil {
			attempt.MinVersion, attempt.MaxVersion = max(lowest, tls.VersionTLS12), highest
		}
	}
	return nil
}

// adaptHostAddress connects to hostaddr. The host's name is still the one that its certificate must have.
func adaptHostAddress(config *pgconn.Config) error {
	address := take(config, "hostaddr")
	if address == "" {
		return nil
	}
	_, err := netip.ParseAddr(address)
	network, _ := pgconn.NetworkAddress(config.Host, config.Port)
	hasOtherHosts := slices.ContainsFunc(config.Fallbacks, func(other *pgconn.FallbackConfig) bool { return other.Host != config.Host })
	if err != nil || network != "tcp" || hasOtherHosts {
		return errors.New("the URL's parameter hostaddr must be one IP address, and the URL must name one host")
	}
	config.LookupFunc = func(context.Context, string) ([]string, error) { return []string{address}, nil }
	return nil
}

// Explain returns why pgx could not set up TLS for a URL, such as the name of a missing file. It returns nil for any other
// failure to parse one, as pgx's account of that may quote a password.
func Explain(err error) error {
	cause := errors.Unwrap(err)
	if cause == nil || !strings.HasSuffix(err.Error(), "failed to configure TLS ("+cause.Error()+")") {
		return nil
	}
	return fmt.Errorf("the URL's settings for TLS: %w", cause)
}
