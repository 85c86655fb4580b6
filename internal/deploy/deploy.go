// Package deploy holds the parts of a loaded configuration that only the sidecar
// itself needs, so that package config does not have to export them.
package deploy

import (
	"crypto/sha256"
	"crypto/tls"

	"github.com/rppm/rppm/internal/pep"
	"github.com/rppm/rppm/internal/settings"
)

// Parts never change.
type Parts struct {
	Settings *settings.File
	State    *pep.State
	// TLS is by section: "ext_authz", "api" and so on.
	TLS map[string]*tls.Config
	// The API's tokens, each nil if it is not configured.
	AdminToken, DecideToken *Token
}

// A Token is the hash of a secret, so that comparing takes the same time whatever its length.
type Token [sha256.Size]byte

// HashToken hashes a secret.
func HashToken(secret string) *Token { return new(Token(sha256.Sum256([]byte(secret)))) }

// Package config sets these when it is initialized.
var (
	// PartsOf takes a *config.Config.
	PartsOf func(config any) *Parts
	// ReadSettings reads some sections of a configuration, and none of the files that they name.
	ReadSettings func(path string, sections ...string) (*settings.File, error)
)
