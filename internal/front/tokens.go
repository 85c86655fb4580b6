package front

import (
	"crypto/subtle"
	"slices"
)

// A Scope says what a token may do.
type Scope uint8

// The scopes. Each opens all that the ones before it do, except that Read records nothing.
const (
	NoScope Scope = iota
	Decide
	Read
	Write
	Admin
)

// ScopeNames are those of Decide to Admin.
var ScopeNames = []string{"decide", "read", "write", "admin"}

// ScopeNamed returns NoScope for a name that is unknown.
func ScopeNamed(name string) Scope { return Scope(slices.Index(ScopeNames, name) + 1) }

func (s Scope) String() string {
	if s == NoScope {
		return "none"
	}
	return ScopeNames[s-1]
}

// A Caller is whoever holds one of the API's tokens.
type Caller struct {
	Name  string
	Scope Scope
	Token Token
}

// CallerWith returns the holder of a secret, or else a Caller with NoScope. It takes as long for either.
func (p *Parts) CallerWith(secret string) (found Caller) {
	given := HashToken(secret)
	for _, c := range p.Callers {
		if subtle.ConstantTimeCompare(c.Token[:], given[:]) == 1 {
			found = c
		}
	}
	return found
}
