// Package front holds what a configuration gives to the front ends, which are the packages below it.
package front

import (
	"crypto/sha256"
	"crypto/tls"

	"github.com/rppm/rppm/internal/pep"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/source/mapping"
	"github.com/rppm/rppm/internal/source/relay"
)

// Parts never change.
type Parts struct {
	Settings *settings.File
	State    *pep.State
	// TLS is by section: "ext_authz", "api" and so on.
	TLS map[string]*tls.Config
	// Callers hold the API's tokens.
	Callers []Caller
	// Databases are the plans of the sources that read a database, and Relayed those of the others.
	Databases []*mapping.Plan
	Relayed   []*relay.Plan
}

// A Token is the hash of a secret, so that comparing takes the same time whatever its length.
type Token [sha256.Size]byte

// HashToken hashes a secret.
func HashToken(secret string) *Token { return new(Token(sha256.Sum256([]byte(secret)))) }
