//! The steps. Each acts on the server, tells the model, and gives `None` if it found nothing to work on.

mod admin;
mod clients;
mod directory;
mod factors;
mod furnish;
mod links;
mod operator;
mod own_account;
mod registration;
mod rules;
mod sign_in;
mod tokens;
mod users;

use super::run::Run;

macro_rules! deck {
    ($($step:ident: $cards:literal,)*) => {
        /// Each step, and how many cards of the deck are its.
        pub const DECK: &[(&str, usize)] = &[$((stringify!($step), $cards),)*];

        pub async fn take(run: &mut Run, name: &str) -> Option<()> {
            match name {
                $(stringify!($step) => Box::pin(run.$step()).await,)*
                _ => panic!("no step {name}"),
            }
        }
    };
}

deck! {
    // Getting credentials.
    sign_in_on_page: 3,
    sign_in_again: 2,
    sign_in_on_remembered_device: 3,
    sign_in_by_json: 3,
    sign_in_by_mailed_code: 2,
    sign_in_by_passkey: 1,
    sign_in_upstream: 2,
    begin_sign_in: 2,
    finish_sign_in: 1,
    add_factor: 1,
    link_provider: 1,
    gather: 9,
    authorize: 4,
    approve_device: 2,
    redeem_code: 4,
    refresh: 4,
    exchange: 4,
    visit_gateway: 3,
    buy_machine_token: 6,
    become_admin: 2,
    register_client: 3,
    update_registration: 1,
    sign_up: 1,
    ask_for_reset: 2,
    ask_for_verification: 1,
    ask_for_new_address: 2,
    invite: 4,
    use_link: 6,
    // What people and apps do to lose them.
    sign_out: 2,
    end_own_session: 1,
    sign_out_elsewhere: 1,
    change_password: 2,
    move_address: 1,
    remove_factor: 1,
    forget_devices: 1,
    withdraw_consent: 1,
    delete_own_account: 2,
    lose_username: 1,
    revoke_token: 3,
    replay: 2,
    // What admins do.
    set_password: 1,
    set_address: 2,
    reset_factors: 1,
    end_session: 1,
    end_all_sessions: 1,
    disable_user: 1,
    delete_user: 1,
    erase_user: 1,
    unlink_provider: 1,
    act_on_self_deleted: 1,
    turn_on_inviter: 2,
    bring_back_user: 8,
    change_rank: 1,
    change_holdings: 7,
    change_client: 3,
    replace_secret: 3,
    delete_client: 1,
    restrict_service: 2,
    change_origins: 2,
    guard_no_host: 1,
    change_staff: 1,
    delete_definition: 1,
    forbid: 2,
    delete_provider: 1,
    rotate_keys: 1,
    relax: 10,
    // What a directory does.
    scim_deactivate: 2,
    scim_write: 2,
    scim_change_group: 2,
    scim_delete: 1,
    scim_read: 1,
    // What the operator does.
    require_mfa: 1,
    change_registration: 4,
    edit_file: 3,
    reload: 1,
    restart: 1,
    disable_tenant: 1,
    delete_tenant: 1,
    wait: 2,
    wait_long: 1,
}
