package program

import (
	"errors"
	"fmt"
	"os"
	"os/user"
	"slices"
	"strconv"
	"strings"
	"syscall"
)

// User is who a command runs as. The zero value is this process's own user.
type User struct {
	credential *syscall.Credential
	name, home string
}

// Invoker returns the user who ran sudo, or without sudo this process's own.
func Invoker() (User, error) {
	uid, sudo := os.LookupEnv("SUDO_UID")
	if !sudo || os.Geteuid() != 0 {
		return User{}, nil
	}
	ids, err := parseIDs([]string{uid, os.Getenv("SUDO_GID")})
	if err != nil {
		return User{}, fmt.Errorf("SUDO_UID and SUDO_GID do not say who ran sudo: %w; unset them to run the programs as root", err)
	}
	u := User{credential: &syscall.Credential{Uid: ids[0], Gid: ids[1]}, name: os.Getenv("SUDO_USER"), home: os.Getenv("SUDO_HOME")}
	// A user from a directory service is not in the files, and gets no further groups.
	if account, err := user.LookupId(uid); err == nil {
		groups, listErr := account.GroupIds()
		u.name, u.home = account.Username, account.HomeDir
		if u.credential.Groups, err = parseIDs(groups); errors.Join(listErr, err) != nil {
			return User{}, fmt.Errorf("find the groups of %s: %w", u.name, errors.Join(listErr, err))
		}
	}
	return u, nil
}

func parseIDs(texts []string) (ids []uint32, err error) {
	for _, text := range texts {
		id, err := strconv.ParseUint(text, 10, 32)
		if err != nil {
			return nil, fmt.Errorf("%q is not an id", text)
		}
		ids = append(ids, uint32(id))
	}
	return ids, nil
}

// environment leaves out the proxies, which cannot be reached from the namespace. Of two values, the later holds.
func (u User) environment(inherited []string) []string {
	kept := slices.DeleteFunc(inherited, func(variable string) bool {
		name, _, _ := strings.Cut(variable, "=")
		return slices.Contains([]string{"http_proxy", "https_proxy", "all_proxy", "ftp_proxy"}, strings.ToLower(name))
	})
	if u.credential == nil {
		return kept
	}
	return append(kept, "USER="+u.name, "LOGNAME="+u.name, "HOME="+u.home)
}

func (u User) own(file *os.File) error {
	if u.credential == nil {
		return nil
	}
	return file.Chown(int(u.credential.Uid), int(u.credential.Gid))
}
