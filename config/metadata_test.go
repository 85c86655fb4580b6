package config

import (
	"errors"
	"strings"
	"testing"

	. "github.com/rppm/rppm/internal/rig/testkit"
)

const headerSource = "  - header: {type: user, name: x-user}"

// loadWithMetadata fetches no keys, so nothing is sent to the issuer.
func loadWithMetadata(t *testing.T, issuer, metadata string) (*Config, error) {
	source := "  - jwt: {type: user, audience: 'https://a.invalid/mcp', jwks_url: 'https://b.invalid', issuer: '" + issuer + "'}"
	return Load(write(t, headerSource, source+"\nresource_metadata: "+metadata), Everything)
}

func TestMistakesInResourceMetadata(t *testing.T) {
	const notAURL = ":16:31: resource must be an http or https URL"
	for metadata, want := range map[string]string{
		`{scopes: [a]}`:                                                     "resource",
		`{resource: /mcp}`:                                                  notAURL,
		`{resource: 'https://a.invalid/mcp?a'}`:                             notAURL,
		`{resource: 'https://a.invalid/mcp#a'}`:                             notAURL,
		`{resource: 'https://ana@a.invalid'}`:                               notAURL,
		`{resource: 'https://a.invalid/"'}`:                                 notAURL,
		`{resource: 'https://a.invalid', scopes: [a, 'b c']}`:               ":16:64: a scope is one word",
		`{resource: 'https://a.invalid/` + strings.Repeat("a", 1000) + `'}`: "the limit is 1024",
	} {
		_, err := loadWithMetadata(t, "https://b.invalid", metadata)
		Fails(t, err, want)
	}
	_, err := loadWithMetadata(t, "a-name", "{resource: 'https://a.invalid/mcp'}")
	Fails(t, err, "none has a URL as its issuer")
}

func TestWarningsAboutResourceMetadata(t *testing.T) {
	warningsOf := func(metadata string) error {
		return errors.Join(Must(loadWithMetadata(t, "https://b.invalid", metadata))(t).Warnings...)
	}
	OK(t, warningsOf("{resource: 'https://a.invalid/mcp'}"))
	Fails(t, warningsOf("{resource: 'https://a.invalid'}"), "[foreign-audience]")
	Fails(t, warningsOf("{resource: 'https://a.invalid/mcp'}\nforward_auth: {listen: '127.0.0.1:1', dialect: envoy}"), "[unserved-metadata]")
}
