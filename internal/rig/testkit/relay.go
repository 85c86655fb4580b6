package testkit

import (
	"bytes"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"testing"
)

// A Fault is what a Relay does to the next commit.
type Fault int32

// The faults.
const (
	None        Fault = iota
	LoseRequest       // the server never sees it
	LoseAnswer        // the server commits, and the client never hears
	// LoseAnswerAndGoDown also leaves the relay down, so that the client cannot ask.
	LoseAnswerAndGoDown
	// Stall passes on all but the last byte, and keeps the connection open.
	Stall
)

// cancelCode follows the length in a CancelRequest. pgx sends one when its connection
// breaks, and a Relay drops it: it could abort the commit that LoseAnswer promises.
const cancelCode = "\x04\xd2\x16\x2e"

// A Relay passes TCP between PostgreSQL and its clients, and breaks it on demand.
type Relay struct {
	Address string
	// Injected counts the faults that have happened.
	Injected atomic.Int64

	next    atomic.Int32
	before  atomic.Pointer[func(net.Conn, []byte)]
	mu      sync.Mutex
	down    bool
	clients map[net.Conn]bool
}

// NewRelay listens until the test ends.
func NewRelay(t testing.TB, server string) *Relay {
	t.Helper()
	socket := Must(net.Listen("tcp", "127.0.0.1:0"))(t)
	r := &Relay{Address: socket.Addr().String(), clients: map[net.Conn]bool{}}
	t.Cleanup(func() {
		_ = socket.Close()
		r.SetDown(true)
	})
	go func() {
		for client, err := socket.Accept(); err == nil; client, err = socket.Accept() {
			go r.pass(client, server)
		}
	}()
	return r
}

// Inject sets the fault for the next commit.
func (r *Relay) Inject(f Fault) { r.next.Store(int32(f)) }

// BeforeEachSend has the relay call do with whatever a client sends, before the server gets it.
// do may close the client's connection, or write to it as the server would.
func (r *Relay) BeforeEachSend(do func(client net.Conn, sent []byte)) { r.before.Store(&do) }

// SetDown cuts every connection and refuses new ones, or accepts them again.
func (r *Relay) SetDown(down bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.down = down
	if down {
		for client := range r.clients {
			_ = client.Close()
		}
		clear(r.clients)
	}
}

func (r *Relay) admit(client net.Conn) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.clients[client] = true
	return !r.down
}

func (r *Relay) pass(client net.Conn, address string) {
	defer client.Close()
	server, err := net.Dial("tcp", address)
	if err != nil {
		return
	}
	defer server.Close()
	if !r.admit(client) {
		return
	}
	answered := make(chan struct{})
	go func() {
		defer close(answered)
		_, _ = io.Copy(client, server)
		_ = client.Close()
		_, _ = io.Copy(io.Discard, server)
	}()
	for buffer, fault := make([]byte, 1<<20), None; fault == None; {
		size, err := client.Read(buffer)
		if err != nil || size >= 8 && string(buffer[4:8]) == cancelCode {
			return
		}
		if do := r.before.Load(); do != nil {
			(*do)(client, buffer[:size])
		}
		if bytes.Contains(buffer[:size], []byte("FROM rppm_commit(")) {
			fault = Fault(r.next.Swap(int32(None)))
		}
		if fault == Stall {
			_, _ = server.Write(buffer[:size-1])
			r.Injected.Add(1)
			_, _ = io.Copy(io.Discard, client)
			return
		}
		if fault != None {
			r.Injected.Add(1)
			_ = client.Close()
		}
		if fault == LoseAnswerAndGoDown {
			r.SetDown(true)
		}
		if fault != LoseRequest {
			_, _ = server.Write(buffer[:size])
		}
	}
	// The server gets to finish what it was sent.
	_ = server.(*net.TCPConn).CloseWrite()
	<-answered
}
