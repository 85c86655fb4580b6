package config

import (
	"fmt"
	"slices"

	"github.com/rppm/rppm/internal/front"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/store"
	"github.com/rppm/rppm/internal/text/textfile"
	"github.com/rppm/rppm/internal/text/warning"
)

// maxTokens keeps the comparison with each of them to a few microseconds.
const maxTokens = 256

// ownAuthors stand in the trail for changes that no token made.
var ownAuthors = []string{"import", store.ExpiryAuthor}

func (l *loader) loadTokens(api *settings.API) {
	if api.AdminTokenFile == "" && api.DecideTokenFile == "" && len(api.Tokens) == 0 {
		l.problems.Addf("api", "the API needs admin_token_file, decide_token_file or tokens: there is no access without a token")
	}
	if len(api.Tokens) > maxTokens {
		l.problems.Addf("api.tokens", "there are %d tokens; the limit is %d", len(api.Tokens), maxTokens)
		return
	}
	l.loadToken("api.admin_token_file", api.AdminTokenFile, "admin", front.Admin)
	l.loadToken("api.decide_token_file", api.DecideTokenFile, "decide", front.Decide)
	for i, t := range api.Tokens {
		field := fmt.Sprintf("api.tokens[%d]", i)
		if t.Name == "" || t.File == "" || t.Scope == "" {
			l.problems.Addf(field, "a token needs name, file and scope")
			continue
		}
		l.problems.Add(field+".name", schema.CheckName(t.Name))
		if slices.Contains(ownAuthors, t.Name) {
			l.problems.Addf(field+".name", "a token cannot be named %q: the change trail uses that word for the sidecar's own changes", t.Name)
		} else if slices.ContainsFunc(l.parts.Callers, func(c front.Caller) bool { return c.Name == t.Name }) {
			l.problems.Addf(field+".name", "another token is named %q, and the change trail could not tell them apart", t.Name)
		}
		l.loadToken(field+".file", t.File, t.Name, front.ScopeNamed(t.Scope))
	}
}

func (l *loader) loadToken(field, path, name string, scope front.Scope) {
	if path == "" {
		return
	}
	l.sources.note(path)
	secret, err := textfile.ReadToken(path, &l.warnings)
	if err != nil {
		l.problems.Addf(field, "%v", err)
		return
	}
	// Sixteen random characters are beyond guessing over a network.
	if len(secret) < 16 {
		l.warnings.Warnf(warning.ShortToken, field, "this token is short enough to guess; make one with: openssl rand -hex 32")
	}
	if twin := l.parts.CallerWith(secret); twin.Scope != front.NoScope {
		l.problems.Addf(field, "the %s token is the same as the %s token, and so would open all that either does", name, twin.Name)
	}
	l.parts.Callers = append(l.parts.Callers, front.Caller{Name: name, Scope: scope, Token: *front.HashToken(secret)})
}
