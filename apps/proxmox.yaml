name: Proxmox VE
summary: Virtual machines and containers.
url: https://pve.example.com:8006
sources:
  - https://github.com/proxmox/pve-access-control/blob/master/src/PVE/Auth/OpenId.pm
  - https://github.com/proxmox/pve-access-control/blob/master/src/PVE/API2/OpenId.pm
  - https://github.com/proxmox/pve-access-control/blob/master/src/PVE/CLI/pveum.pm
  - https://github.com/proxmox/pve-manager/blob/master/www/manager6/window/LoginWindow.js
  - https://github.com/proxmox/proxmox-rs/blob/master/proxmox-openid/src/lib.rs
roles: [proxmox-admins]
client:
  redirect_uris: ['{{origin}}']
  scope: openid profile email groups
settings:
  - title: Run on one node, as root
    language: sh
    text: |
      pveum realm add postern --type=openid --issuer-url='{{issuer}}' \
        --client-id='{{client_id}}' --client-key='{{client_secret}}' \
        --scopes='profile email groups' --username-claim=sub --autocreate=1 \
        --groups-claim=groups --groups-overwrite=1
      pveum group add proxmox-admins-postern
      pveum acl modify / --groups=proxmox-admins-postern --roles=Administrator
notes:
  - The role proxmox-admins makes a user an administrator. Everyone else starts with no permissions.
  - Each sign-in replaces the user's groups. A role counts if Proxmox VE has a group of that name followed by -postern.
  - In a cluster, add the address of every node that people open to the client's redirect URIs, with no trailing slash.
  - The group options need libpve-access-control 8.2.2 or later.
