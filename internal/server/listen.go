package server

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"maps"
	"net"
	"net/http"
	"os"
	"slices"
	"strings"
	"syscall"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/health/grpc_health_v1"

	"github.com/rppm/rppm/extauthz"
	"github.com/rppm/rppm/internal/front/api"
	"github.com/rppm/rppm/internal/front/extproc"
	"github.com/rppm/rppm/internal/front/httpfront"
	"github.com/rppm/rppm/internal/settings"
)

const (
	headerTimeout = 10 * time.Second
	// idleTimeout outlasts most proxies' own, so that they close first and never send into a closing connection.
	idleTimeout = 5 * time.Minute
	// maxHeaderBytes is above what Envoy passes on, with the target repeated in a header.
	maxHeaderBytes = 256 << 10
)

type listener struct {
	serve func() error
	// shutDown lets requests finish until ctx ends, and then cuts them off.
	shutDown func(ctx context.Context)
}

// listen binds every address before any is served, so that a sidecar is never half up.
func (s *server) listen() (listeners []listener, err error) {
	var sockets []net.Listener
	defer func() {
		for _, socket := range sockets {
			if err != nil {
				_ = socket.Close() // nothing has used it
			}
		}
	}()
	configured := s.started.Listeners()
	for _, section := range slices.Sorted(maps.Keys(configured)) {
		socket, err := bind(configured[section].Listen)
		if err != nil {
			return nil, fmt.Errorf("%s.listen: %w", section, err)
		}
		sockets = append(sockets, socket)
		if section == "ext_authz" {
			listeners = append(listeners, s.grpcListener(socket, s.tlsConfig(section)))
		} else {
			handler, err := s.handler(section)
			if err != nil {
				return nil, err
			}
			listeners = append(listeners, s.httpListener(socket, s.tlsConfig(section), handler, protocolsOf(section)))
		}
		s.Log.Info("listening", "listener", section, "address", socket.Addr().String(), "tls", configured[section].TLS != nil)
	}
	return listeners, nil
}

func (s *server) handler(section string) (http.Handler, error) {
	switch section {
	case "api":
		return s.withConsole(api.New(s.enforcer, s.graph, s.parts.Load, s.hubOf, s.Log)), nil
	case "forward_auth":
		return httpfront.NewForwardAuth(s.enforcer, s.started.ForwardAuth), nil
	case "proxy":
		upstream, err := httpfront.ParseUpstream(s.started.Proxy.Upstream)
		return httpfront.NewProxy(s.enforcer, upstream, s.Log), err
	case "diagnostics":
		return s.diagnostics(), nil
	default:
		return nil, fmt.Errorf("%s.listen: this sidecar has nothing to serve there", section)
	}
}

func bind(address string) (net.Listener, error) {
	path, isUnix := strings.CutPrefix(address, settings.UnixPrefix)
	if !isUnix {
		return net.Listen("tcp", address)
	}
	// A sidecar that was killed leaves its socket behind. One that is alive keeps it.
	if info, err := os.Lstat(path); err == nil && info.Mode().Type() == fs.ModeSocket {
		if conn, err := net.DialTimeout("unix", path, time.Second); err == nil {
			_ = conn.Close()
		} else if errors.Is(err, syscall.ECONNREFUSED) {
			_ = os.Remove(path) // if this fails, so does Listen
		}
	}
	socket, err := net.Listen("unix", path)
	if err != nil {
		return nil, err
	}
	// The proxy is often another user. As with loopback, the socket is open to all who can reach its folder.
	if err := os.Chmod(path, 0o666); err != nil {
		return nil, errors.Join(err, socket.Close())
	}
	return socket, nil
}

// tlsConfig gives each new connection the certificates of the latest reload. It is nil without TLS.
func (s *server) tlsConfig(section string) *tls.Config {
	if s.parts.Load().TLS[section] == nil {
		return nil
	}
	return &tls.Config{
		MinVersion: tls.VersionTLS12, NextProtos: []string{"h2", "http/1.1"},
		GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) { return s.parts.Load().TLS[section], nil },
	}
}

func (s *server) grpcListener(socket net.Listener, tlsConfig *tls.Config) listener {
	var options []grpc.ServerOption
	if tlsConfig != nil {
		options = append(options, grpc.Creds(credentials.NewTLS(tlsConfig)))
	}
	server := extauthz.NewServer(s.enforcer, options...)
	extproc.Register(server, s.enforcer, s.Log)
	grpc_health_v1.RegisterHealthServer(server, s.health)
	return listener{
		serve: func() error { return server.Serve(socket) },
		shutDown: func(ctx context.Context) {
			defer context.AfterFunc(ctx, server.Stop)()
			server.GracefulStop()
		},
	}
}

// protocolsOf gives the proxy HTTP/2 without TLS too, which is what a gRPC client speaks.
func protocolsOf(section string) *http.Protocols {
	var protocols http.Protocols
	protocols.SetHTTP1(true)
	protocols.SetHTTP2(true)
	protocols.SetUnencryptedHTTP2(section == "proxy")
	return &protocols
}

func (s *server) httpListener(socket net.Listener, tlsConfig *tls.Config, handler http.Handler, protocols *http.Protocols) listener {
	server := &http.Server{
		Handler: handler, ReadHeaderTimeout: headerTimeout, IdleTimeout: idleTimeout, MaxHeaderBytes: maxHeaderBytes,
		ErrorLog: slog.NewLogLogger(s.Log.Handler(), slog.LevelWarn), Protocols: protocols,
		// Go would answer OPTIONS * with 200 by itself, and to a proxy that is a permit.
		DisableGeneralOptionsHandler: true,
	}
	if tlsConfig != nil {
		socket = tls.NewListener(socket, tlsConfig)
	}
	return listener{
		serve: func() error { return server.Serve(socket) },
		shutDown: func(ctx context.Context) {
			if server.Shutdown(ctx) != nil {
				_ = server.Close() // it only repeats the errors of closing the socket
			}
		},
	}
}
