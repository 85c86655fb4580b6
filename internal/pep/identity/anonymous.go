package identity

import (
	"context"

	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/settings"
)

// AnonymousSubject returns the subject of a request with no credential, or "" if there is none.
func (s *Sources) AnonymousSubject() string {
	if s == nil {
		return ""
	}
	return s.anonymous
}

func (c *compiler) anonymousSource(field string, spec *settings.Anonymous, isLast bool) source {
	c.require(field, "subject", spec.Subject)
	if spec.Subject != "" {
		c.problems.Add(field+".subject", c.model.CheckEntity(spec.Subject))
	}
	if spec.Subject == schema.TypeOf(spec.Subject)+":"+schema.Any {
		c.problems.Addf(field+".subject", "the anonymous subject is one entity, and its id cannot be *")
	}
	if !isLast {
		c.problems.Addf(field, "anonymous must be the last subject source, since none after it would be asked")
	}
	c.anonymous = spec.Subject
	return func(_ context.Context, credentials Credentials) (Identity, error) {
		// It may be a token that Envoy failed and let through, or a password that the backend would honour.
		if _, count := credentials.Header("authorization"); count > 0 {
			return Identity{}, bad("no subject source accepts the Authorization header")
		}
		return Identity{Subject: spec.Subject, Anonymous: true}, nil
	}
}
