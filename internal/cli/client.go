package cli

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/rppm/rppm/internal/front"
	"github.com/rppm/rppm/internal/front/api"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/text/problem"
	"github.com/rppm/rppm/internal/text/textfile"
	"github.com/rppm/rppm/pip"
)

const (
	// answerTimeout is a little more than the API allows itself.
	answerTimeout = 40 * time.Second
	tokenVariable = "RPPM_TOKEN"
)

// remote holds the flags that say how to reach a running sidecar.
type remote struct {
	server, tokenFile, caFile, certFile, keyFile string
}

func addRemoteFlags(cmd *cobra.Command, serverUsage string) *remote {
	r, flags := &remote{}, cmd.PersistentFlags()
	flags.StringVar(&r.server, "server", "", serverUsage)
	flags.StringVar(&r.tokenFile, "token-file", "", "the API token's `file` (default: $"+tokenVariable+", or the configuration's admin token)")
	flags.StringVar(&r.caFile, "ca-file", "", "trust the server certificates that this PEM `file` signs")
	flags.StringVar(&r.certFile, "cert-file", "", "the client certificate's PEM `file`, for mutual TLS")
	flags.StringVar(&r.keyFile, "key-file", "", "the PEM `file` of that certificate's key")
	return r
}

// A client calls the admin API.
type client struct {
	http        *http.Client
	base, token string
}

// connect takes from the configuration whatever the flags leave out.
func (r *remote) connect(cmd *cobra.Command) (*client, error) {
	server, tokenFile, token := r.server, r.tokenFile, os.Getenv(tokenVariable)
	if server == "" || tokenFile == "" && token == "" {
		file, err := readSettings(cmd, settings.ForAPI)
		if err == nil && (file.API == nil || ownToken(file.API) == "") {
			err = fmt.Errorf("%s has no api.admin_token_file, and no api.tokens above the scope decide", configPath(cmd))
		}
		if err != nil {
			return nil, fmt.Errorf("without a configuration that has an API, give --server, and --token-file or $%s: %v", tokenVariable, err) //nolint:errorlint // keep this text in front of the problem's
		}
		server = cmp.Or(server, ownURL(&file.API.Listener))
		if tokenFile == "" && token == "" {
			tokenFile = ownToken(file.API)
		}
	}
	var err error
	if tokenFile != "" {
		if token, err = textfile.ReadToken(tokenFile, new(problem.List)); err != nil {
			return nil, err
		}
	}
	transport := http.DefaultTransport.(*http.Transport).Clone()
	transport.ResponseHeaderTimeout = answerTimeout
	if transport.TLSClientConfig, err = r.tlsConfig(); err != nil {
		return nil, err
	}
	if socket, isUnix := strings.CutPrefix(server, settings.UnixPrefix); isUnix {
		server, transport.Proxy = "http://localhost", nil
		transport.DialContext = func(ctx context.Context, _, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "unix", socket)
		}
	} else if !strings.Contains(server, "://") {
		server = "http://" + server
	}
	return &client{&http.Client{Transport: transport}, strings.TrimSuffix(server, "/"), strings.TrimSpace(token)}, nil
}

// ownToken returns the file of the token that opens the most.
func ownToken(api *settings.API) string {
	file, best := api.AdminTokenFile, front.Decide
	for _, t := range api.Tokens {
		if scope := front.ScopeNamed(t.Scope); scope > best && api.AdminTokenFile == "" {
			file, best = t.File, scope
		}
	}
	return file
}

func ownURL(l *settings.Listener) string {
	host, port, err := net.SplitHostPort(l.Listen)
	if err != nil || strings.HasPrefix(l.Listen, settings.UnixPrefix) {
		return l.Listen
	}
	if host == "" || net.ParseIP(host).IsUnspecified() {
		host = "localhost"
	}
	if l.TLS != nil {
		return "https://" + net.JoinHostPort(host, port)
	}
	return "http://" + net.JoinHostPort(host, port)
}

func (r *remote) tlsConfig() (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	read := func(path string) ([]byte, error) { return textfile.ReadPEM(path, new(problem.List)) }
	if r.caFile != "" {
		roots, err := read(r.caFile)
		config.RootCAs = x509.NewCertPool()
		if err != nil || !config.RootCAs.AppendCertsFromPEM(roots) {
			return nil, cmp.Or(err, fmt.Errorf("%s holds no PEM certificate", r.caFile))
		}
	}
	if r.certFile != "" {
		certificate, certErr := read(r.certFile)
		key, keyErr := read(cmp.Or(r.keyFile, r.certFile))
		pair, err := tls.X509KeyPair(certificate, key)
		if err := cmp.Or(certErr, keyErr, err); err != nil {
			return nil, err
		}
		config.Certificates = []tls.Certificate{pair}
	}
	return config, nil
}

// send returns the body of a 200, and anything else as an error.
func (c *client) send(ctx context.Context, method, target string, body io.Reader) (io.ReadCloser, error) {
	response, err := c.open(ctx, method, target, body)
	if err != nil {
		return nil, err
	}
	return response.Body, nil
}

func (c *client) open(ctx context.Context, method, target string, body io.Reader) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, method, c.base+target, body)
	if err != nil {
		return nil, err
	}
	request.Header.Set("Authorization", "Bearer "+c.token)
	response, err := c.http.Do(request)
	if failed, ok := errors.AsType[*url.Error](err); ok {
		return nil, fmt.Errorf("cannot reach a sidecar at %s: %w", request.URL.Host, failed.Err)
	} else if err != nil {
		return nil, err
	}
	if response.StatusCode == http.StatusOK {
		return response, nil
	}
	defer response.Body.Close()
	var p api.Problem
	if json.NewDecoder(response.Body).Decode(&p) != nil || p.Detail == "" {
		p.Detail = "is that the address of api.listen?"
	} else if response.StatusCode == http.StatusUnauthorized {
		p.Detail = "it does not know this token"
	}
	return nil, &refusal{response.StatusCode, fmt.Sprintf("the sidecar answered %s: %s", response.Status, p.Detail)}
}

// A refusal is an answer other than 200.
type refusal struct {
	status int
	text   string
}

func (r *refusal) Error() string { return r.text }

// call sends body as it is if it is a reader, or else as JSON unless it is nil, and decodes the reply.
func (c *client) call(ctx context.Context, method, target string, body, reply any) error {
	content, isReader := body.(io.Reader)
	if !isReader && body != nil {
		text, err := json.Marshal(body)
		if err != nil {
			return err
		}
		content = bytes.NewReader(text)
	}
	answer, err := c.send(ctx, method, target, content)
	if err != nil {
		return err
	}
	defer answer.Close()
	return json.NewDecoder(answer).Decode(reply)
}

func filterQuery(f pip.Filter) url.Values {
	query := url.Values{}
	for key, value := range map[string]string{"from": f.From, "label": f.Label, "to": f.To} {
		if value != "" {
			query.Set(key, value)
		}
	}
	return query
}

// each visits the "relationships" or the "history" that a filter selects, until visit returns false.
func (c *client) each(ctx context.Context, what string, f pip.Filter, visit func(pip.HistoryEdge) bool) error {
	return eachListed(ctx, c, what, f, visit)
}

func eachListed[T any](ctx context.Context, c *client, what string, f pip.Filter, visit func(T) bool) error {
	for query := filterQuery(f); ; {
		var page struct {
			Relationships []T    `json:"relationships"`
			History       []T    `json:"history"`
			Next          string `json:"next_page_token"`
		}
		if err := c.call(ctx, http.MethodGet, "/v1/"+what+"?"+query.Encode(), nil, &page); err != nil {
			return err
		}
		for _, edge := range append(page.Relationships, page.History...) {
			if !visit(edge) {
				return nil
			}
		}
		if page.Next == "" {
			return nil
		}
		query.Set("page_token", page.Next)
	}
}

// patient is for a call that takes as long as it is large.
func (c *client) patient() *client {
	c.http.Transport.(*http.Transport).ResponseHeaderTimeout = 0
	return c
}
