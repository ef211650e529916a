use super::{Mailbox, TestServer};

impl TestServer {
    /// Has Ada delete her own account. Returns the link that would restore it.
    pub async fn ada_deletes_her_account(&self, mailbox: &Mailbox) -> String {
        let browser = self.browser();
        self.app("web").sign_in(&browser, &[]).await;
        mailbox.take(self);
        browser.submit(&browser.get(&self.url("/account/delete")).await, &[]).await;
        let link = mailbox.only(self).link();
        assert!(self.link_works(&link).await);
        link
    }

    /// Opens a mailed link, which spends nothing.
    pub async fn link_works(&self, link: &str) -> bool {
        let page = self.browser().get(link).await;
        assert!(matches!(page.status, 200 | 400), "{page:?}");
        page.status == 200
    }
}
