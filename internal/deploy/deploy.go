// Package deploy holds what only the sidecar itself needs of packages config and
// extauthz, so that they do not have to export it, and keep it for good.
package deploy

import (
	"crypto/sha256"
	"crypto/tls"

	"google.golang.org/grpc"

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

// NewExtAuthzServer is set by package extauthz when it is initialized.
var NewExtAuthzServer func(*pep.Enforcer, ...grpc.ServerOption) *grpc.Server
