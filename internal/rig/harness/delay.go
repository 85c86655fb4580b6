package harness

import (
	"net"
	"slices"
	"time"
)

// Delay relays TCP to a server on loopback, and holds back all data for so long in each direction.
func Delay(server string, by time.Duration) (address string, stop func() error, err error) {
	socket, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", nil, err
	}
	go func() {
		for client, err := socket.Accept(); err == nil; client, err = socket.Accept() {
			far, err := net.Dial("tcp", server)
			if err != nil {
				_ = client.Close()
				continue
			}
			go copyLate(far, client, by)
			go copyLate(client, far, by)
		}
	}()
	return socket.Addr().String(), socket.Close, nil
}

func copyLate(to, from net.Conn, by time.Duration) {
	type piece struct {
		data []byte
		due  time.Time
	}
	pieces := make(chan piece, 1024)
	defer close(pieces)
	go func() {
		defer to.Close()
		for p := range pieces {
			time.Sleep(time.Until(p.due))
			_, _ = to.Write(p.data) // the copy in the other direction meets the same failure, and ends both
		}
	}()
	for buffer := make([]byte, 64<<10); ; {
		size, err := from.Read(buffer)
		if err != nil {
			return
		}
		pieces <- piece{slices.Clone(buffer[:size]), time.Now().Add(by)}
	}
}
