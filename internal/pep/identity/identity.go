// Package identity finds out who sent a request.
package identity

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/text/problem"
	"github.com/rppm/rppm/pip"
)

var (
	// ErrNoCredential means that no source found anything to go by.
	ErrNoCredential = errors.New("no credential")
	// ErrBadCredential marks one that is present but proves nothing. The errors never quote it.
	ErrBadCredential = errors.New("bad credential")
)

// Credentials are the places in a request where a source can look.
type Credentials interface {
	// Only returns a header, by its name in lower case, or an error if that is ambiguous.
	Only(name string) (value string, present bool, err error)
	// PeerName is the name in the client's verified certificate, or empty.
	PeerName() string
	// VerifiedClaims are those that the proxy verified and filed under key, or nil.
	VerifiedClaims(key string) (map[string]any, error)
}

// An Identity may be shared among requests, and must not be changed.
type Identity struct {
	Subject       string
	Claims        map[string]any
	Relationships []pip.Relationship
	// Anonymous marks the subject that stands in for a request with no credential.
	Anonymous bool
}

// A source returns ErrNoCredential if the next one should be asked.
type source func(context.Context, Credentials) (Identity, error)

// Sources are the configured subject sources, in order.
type Sources struct {
	list   []source
	remote map[string]*remoteKeys // by URL
}

// Compile checks the subject section. It takes over the keys that previous, if not nil, has fetched.
func Compile(specs []settings.SubjectSource, model *schema.Model, previous *Sources, problems, warnings *problem.List) *Sources {
	c := &compiler{Sources: &Sources{remote: map[string]*remoteKeys{}}, model: model, previous: previous, problems: problems, warnings: warnings}
	for i, spec := range specs {
		field, before := fmt.Sprintf("subject[%d]", i), len(c.list)
		if spec.JWT != nil {
			c.list = append(c.list, c.jwt(field+".jwt", spec.JWT))
		}
		if spec.EnvoyJWT != nil {
			c.list = append(c.list, c.envoyJWT(field+".envoy_jwt", spec.EnvoyJWT))
		}
		if spec.Peer != nil {
			c.list = append(c.list, c.peer(field+".peer", spec.Peer))
		}
		if spec.Header != nil {
			c.list = append(c.list, c.header(field+".header", spec.Header))
		}
		if len(c.list) != before+1 {
			problems.Addf(field, "each subject source is exactly one of jwt, envoy_jwt, peer and header")
		}
	}
	return c.Sources
}

// Identify asks the first source whose credential is present. A bad one never falls through.
func (s *Sources) Identify(ctx context.Context, credentials Credentials) (Identity, error) {
	for _, ask := range s.list {
		if who, err := ask(ctx, credentials); !errors.Is(err, ErrNoCredential) {
			return who, err
		}
	}
	return Identity{}, ErrNoCredential
}

type compiler struct {
	*Sources
	model              *schema.Model
	previous           *Sources
	problems, warnings *problem.List
}

func (c *compiler) require(field, key, value string) {
	if value == "" {
		c.problems.Addf(field, "%s needs a value for %s", field, key)
	}
}

func (c *compiler) checkType(field, typ string) {
	if c.require(field, "type", typ); typ != "" {
		c.problems.Add(field+".type", c.model.CheckType(typ))
	}
}

func (c *compiler) peer(field string, spec *settings.Peer) source {
	c.checkType(field, spec.Type)
	return func(_ context.Context, credentials Credentials) (Identity, error) {
		if name := credentials.PeerName(); name != "" {
			return named(spec.Type, name)
		}
		return Identity{}, ErrNoCredential
	}
}

func (c *compiler) header(field string, spec *settings.Header) source {
	c.checkType(field, spec.Type)
	if !httpguts.ValidHeaderFieldName(spec.Name) {
		c.problems.Addf(field+".name", "%q is not the name of a header", spec.Name)
	}
	name := strings.ToLower(spec.Name)
	return func(_ context.Context, credentials Credentials) (Identity, error) {
		value, present, err := credentials.Only(name)
		if err != nil {
			return Identity{}, err
		} else if !present {
			return Identity{}, ErrNoCredential
		}
		return named(spec.Type, value)
	}
}

func (c *compiler) envoyJWT(field string, spec *settings.EnvoyJWT) source {
	c.checkClaims(field, spec.Claims)
	c.require(field, "payload_key", spec.PayloadKey)
	return func(_ context.Context, credentials Credentials) (Identity, error) {
		claims, err := credentials.VerifiedClaims(spec.PayloadKey)
		if claims == nil {
			return Identity{}, cmp.Or(err, ErrNoCredential)
		}
		return fromClaims(&spec.Claims, claims)
	}
}

func named(typ, id string) (Identity, error) {
	if err := schema.CheckID(id); err != nil {
		return Identity{}, bad("%v", err)
	}
	return Identity{Subject: typ + ":" + id}, nil
}

func bad(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrBadCredential, fmt.Sprintf(format, args...))
}
