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
	// Header returns the first value of a header, and a count that is 0 if it is absent.
	Header(name string) (value string, count int)
	// Cookie returns a cookie, or an error if that is ambiguous.
	Cookie(name string) (value string, present bool, err error)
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
	list      []source
	remote    map[keyAddress]*remoteKeys
	verified  *tokenCache
	anonymous string
}

// Compile checks the subject section. It takes over the keys that previous, if not nil, has fetched.
func Compile(specs []settings.SubjectSource, model *schema.Model, previous *Sources, problems, warnings *problem.List) *Sources {
	c := &compiler{
		Sources: &Sources{remote: map[keyAddress]*remoteKeys{}, verified: newTokenCache()}, model: model, previous: previous, problems: problems, warnings: warnings,
		tokens: map[settings.TokenPlace]*tokenSource{},
	}
	for i, spec := range specs {
		field, kinds := fmt.Sprintf("subject[%d]", i), 0
		add := func(s source) { c.list, kinds = append(c.list, s), kinds+1 }
		if spec.JWT != nil {
			c.jwt(field+".jwt", spec.JWT)
			kinds++
		}
		if spec.EnvoyJWT != nil {
			add(c.envoyJWT(field+".envoy_jwt", spec.EnvoyJWT))
		}
		if spec.Peer != nil {
			add(c.peer(field+".peer", spec.Peer))
		}
		if spec.Header != nil {
			add(c.header(field+".header", spec.Header))
		}
		if spec.Anonymous != nil {
			add(c.anonymousSource(field+".anonymous", spec.Anonymous, i == len(specs)-1))
		}
		if kinds != 1 {
			problems.Addf(field, "each subject source is exactly one of jwt, envoy_jwt, peer, header and anonymous")
		}
	}
	return c.Sources
}

// Identify asks the first source whose credential is present. A bad one never falls through.
func (s *Sources) Identify(ctx context.Context, credentials Credentials) (Identity, error) {
	for _, ask := range s.list {
		who, err := ask(ctx, credentials)
		if err == nil && who.Subject == s.anonymous && !who.Anonymous {
			// It would have that subject's grants without its restrictions, and write its history.
			return Identity{}, bad("the credential names the anonymous subject")
		}
		if !errors.Is(err, ErrNoCredential) {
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
	tokens             map[settings.TokenPlace]*tokenSource
}

func (c *compiler) require(field, key, value string) {
	if value == "" {
		c.problems.Addf(field, "%s needs a value for %s", field, key)
	}
}

func (c *compiler) checkType(field, typ string) {
	c.require(field, "type", typ)
	if typ != "" {
		c.problems.Add(field+".type", c.model.CheckType(typ))
	}
}

func (c *compiler) checkHeaderName(field, name string) {
	if !httpguts.ValidHeaderFieldName(name) {
		c.problems.Addf(field, "%q is not the name of a header", name)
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
	c.checkHeaderName(field+".name", spec.Name)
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
	reader := c.claimReader(field, spec.Claims)
	c.require(field, "payload_key", spec.PayloadKey)
	return func(_ context.Context, credentials Credentials) (Identity, error) {
		claims, err := credentials.VerifiedClaims(spec.PayloadKey)
		if claims == nil {
			return Identity{}, cmp.Or(err, ErrNoCredential)
		}
		return reader.read(claims)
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
